using System.Globalization;
using Microsoft.Extensions.Configuration;
using SyncEngine.Keys;

namespace SyncEngine.Configuration;

/// <summary>
/// The sizes at which the engine changes its method, such as moving keys from memory to disk. They are not user
/// settings. Tests lower them, so that a few dozen entities take the paths that otherwise need millions.
/// </summary>
internal sealed record SizeLimits
{
    /// <summary>The configuration section in which a test names the limits that it lowers.</summary>
    public const string TestSection = "SyncEngineTestLimits";

    /// <summary>A step of a run may delete up to this many entities without the check against mass deletes.</summary>
    public int MassDeleteFloor { get; init; } = 1000;

    /// <summary>
    /// How many deferred entities go into one write. A dependency cycle may be larger, and is still written whole.
    /// </summary>
    public int EntitiesPerWrite { get; init; } = 10_000;

    /// <summary>How many source reads one write holds in memory, beyond one for each pipeline.</summary>
    public int ExtraReadsPerWrite { get; init; } = 4;

    /// <summary>How many deferred entities and dependencies, counted together, are sorted in memory.</summary>
    public int DependenciesInMemory { get; init; } = 3_000_000;

    /// <summary>
    /// If at most this many entities conflict, each is sent to the target alone, so that its error is the server's own
    /// message.
    /// </summary>
    public int EntitiesTriedSingly { get; init; } = 16;

    /// <summary>
    /// The most rows reported for one entity as rows that a delete would cascade to. The next attempt reports more.
    /// </summary>
    public int DependantsPerEntity { get; init; } = 10_000;

    /// <summary>A key set spills to temporary files when it holds this many keys.</summary>
    public int KeysInMemory { get; init; } = KeySet.DefaultMemoryLimit;

    public int SourceKeysPerPage { get; init; } = 50_000;

    public int TargetKeysPerPage { get; init; } = 10_000;

    /// <summary>A read of several entities is split if its rows take more memory than this.</summary>
    public int BytesPerRead { get; init; } = 24 * 1024 * 1024;

    /// <summary>
    /// A long backlog in the change log is loaded in parts of this many transactions. With smaller parts, the same
    /// entity would often be loaded twice.
    /// </summary>
    public int TransactionsPerBacklogPart { get; init; } = 10_000;

    public static SizeLimits Read(IConfiguration configuration)
    {
        var limits = new SizeLimits();
        foreach (IConfigurationSection limit in configuration.GetSection(TestSection).GetChildren())
            typeof(SizeLimits)
                .GetProperty(limit.Key)!
                .SetValue(limits, int.Parse(limit.Value!, CultureInfo.InvariantCulture));
        return limits;
    }
}
