namespace SyncEngine;

/// <summary>The options that all operations share.</summary>
public abstract record WriteOptions
{
    private protected WriteOptions() { }

    /// <summary>The domains to work on; empty for all.</summary>
    public IReadOnlyList<string> Domains { get; init; } = [];

    /// <summary>Lets a step delete more than 1,000 entities and more than half of a target.</summary>
    public bool AllowMassDelete { get; init; }

    /// <summary>How long to wait for another process's lock before giving <see cref="SyncStatus.Busy"/>.</summary>
    internal TimeSpan LockWait { get; init; }
}

/// <summary>Options of <see cref="ISyncEngine.RunAsync"/>.</summary>
public sealed record RunOptions : WriteOptions
{
    /// <summary>Loads only these: keys (<c>12</c>), ranges (<c>5..9</c>) or ids (<c>{"order_id": 7}</c>).</summary>
    public IReadOnlyList<string>? Keys { get; init; }

    /// <summary>Writes nothing, and fills <see cref="RunResult.Preview"/>.</summary>
    public bool DryRun { get; init; }
}

/// <summary>Options of <see cref="ISyncEngine.BackfillAsync"/>.</summary>
public sealed record BackfillOptions : WriteOptions
{
    /// <summary>The first key to load.</summary>
    public string? FromKey { get; init; }

    /// <summary>The last key to load.</summary>
    public string? ToKey { get; init; }

    /// <summary>Loads only what changed at or after this time.</summary>
    public DateTimeOffset? Since { get; init; }

    /// <summary>Loads one of N parts, written <c>I/N</c> with I counted from 0.</summary>
    public string? Shard { get; init; }

    /// <summary>Fills a new index, then swaps the alias.</summary>
    public bool Rebuild { get; init; }

    /// <summary>With <see cref="Rebuild"/>: keeps the old index after the swap.</summary>
    public bool KeepOld { get; init; }

    /// <summary>The most entities to read in a second.</summary>
    public int? MaxRate { get; init; }
}

/// <summary>Options of <see cref="ISyncEngine.VerifyAsync"/>.</summary>
public sealed record VerifyOptions : WriteOptions
{
    /// <summary>Loads the entities that differ.</summary>
    public bool Repair { get; init; }

    /// <summary>The most entities to read in a second.</summary>
    public int? MaxRate { get; init; }
}
