namespace SyncEngine.Binding;

/// <summary>What a look at a few entities says of a feed's target.</summary>
internal enum CanaryResult
{
    /// <summary>There was nothing to look at.</summary>
    Unknown,

    /// <summary>They are as the engine left them.</summary>
    Intact,

    /// <summary>Some are not, and differ from the source.</summary>
    Changed,

    /// <summary>They are all gone, though the target holds something.</summary>
    AllMissing,

    /// <summary>The target holds nothing, though it should.</summary>
    TargetEmptied,
}
