namespace SyncEngine.Binding;

/// <summary>
/// The result of checking a pipeline's canaries. Canaries are a few entities whose content in the target is remembered
/// between runs, to notice a target that was emptied or restored from a backup.
/// </summary>
internal enum CanaryResult
{
    /// <summary>There were no canaries to check.</summary>
    Unknown,

    /// <summary>The canaries are as the engine last wrote them.</summary>
    Intact,

    /// <summary>Some canaries have changed in the target, and now differ from the source.</summary>
    Changed,

    /// <summary>Every canary is missing from the target, although the target is not empty.</summary>
    AllMissing,

    /// <summary>The target is empty, although the engine has written to it.</summary>
    TargetEmptied,
}
