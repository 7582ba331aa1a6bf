using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>One difference between the stored binding and the present one, with its consequences.</summary>
/// <param name="Reason">Why a refresh is due; null if none is.</param>
internal sealed record BindingChange(string? Reason)
{
    /// <summary>The pipelines that need the refresh; null for all.</summary>
    public IReadOnlyList<int>? Pipelines { get; init; }

    public CodedMessage? Warning { get; init; }

    public bool IsForced { get; init; }

    public bool Rewrites { get; init; }

    /// <summary>
    /// Whether a scan that is under way may resume from its checkpoint. If every change restarted the scan, a table
    /// that is refilled every hour would keep a long scan from ever ending.
    /// </summary>
    public bool KeepsCheckpoints { get; init; }

    /// <summary>A pipeline that needs a full load, because its target is new or has been emptied.</summary>
    public int? PipelineToLoad { get; init; }

    /// <summary>
    /// A change after which the source's rows may have changed unnoticed, although the source and the target are
    /// still the same ones.
    /// </summary>
    public static BindingChange InSourceRows(string reason) => new(reason) { KeepsCheckpoints = true };

    /// <param name="read">What is read again as a consequence.</param>
    public static BindingChange Replaced(string what, string detail, string read = "every entity") =>
        new($"{what} was lost or replaced")
        {
            IsForced = true,
            Warning = new CodedMessage(
                MessageCode.ServerReplaced,
                $"Since the last run {what} was lost or replaced, so {read} is read again. {detail}".TrimEnd()
            ),
        };
}
