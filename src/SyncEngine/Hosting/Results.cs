using System.Text.Json.Serialization;
using SyncEngine.Telemetry;

namespace SyncEngine;

/// <summary>How the work on a domain ended.</summary>
public enum SyncStatus
{
    /// <summary>It finished, though entities may be in the error table.</summary>
    Completed,

    /// <summary>It stopped; <see cref="DomainResult.Error"/> says why.</summary>
    Failed,

    /// <summary>Another process is syncing the domain.</summary>
    Busy,
}

/// <summary>The outcome for one domain.</summary>
public abstract record DomainResult
{
    private protected DomainResult() { }

    /// <summary>The domain's name.</summary>
    [JsonPropertyOrder(-2)]
    public string Domain { get; init; } = "";

    /// <summary>How the work ended.</summary>
    [JsonPropertyOrder(-1)]
    public SyncStatus Status { get; init; }

    /// <summary>The domain's entities in the error table, from any run.</summary>
    public long OpenErrors { get; init; }

    /// <summary>Why the work stopped. It holds no secret and no row's contents.</summary>
    public string? Error { get; init; }

    /// <summary>The stable code that <see cref="Error"/> begins with, such as <c>SE4001</c>.</summary>
    public string? ErrorCode => CodedMessage.IdIn(Error);

    /// <summary>The stable code that each of the <see cref="Warnings"/> begins with, in the same order.</summary>
    public IReadOnlyList<string> WarningCodes => [.. Warnings.Select(warning => CodedMessage.IdIn(warning) ?? "")];

    /// <summary>What an operator should know, though the work went on.</summary>
    public IReadOnlyList<string> Warnings { get; init; } = [];

    /// <summary>The command line's exit code for this outcome: 0 in sync, 1 failed, 2 wrong configuration, 3 entities left, 4 busy.</summary>
    public int ExitCode =>
        Status switch
        {
            SyncStatus.Failed => IsMisconfigured ? 2 : 1,
            SyncStatus.Busy => 4,
            _ => OpenErrors > 0 || LeftDifferences ? 3 : 0,
        };

    internal bool IsMisconfigured { get; init; }

    private protected virtual bool LeftDifferences => false;
}

/// <summary>The outcome of a run or a backfill, in entities.</summary>
public sealed record RunResult : DomainResult
{
    /// <summary>The entities that were sent to the target, whether or not that changed it.</summary>
    public long Written { get; init; }

    /// <summary>
    /// How many of the <see cref="Written"/> entities a table target is known to have held already, so that no row was
    /// touched. An index replaces every document that it is sent, so this is 0 for an index.
    /// </summary>
    public long Unchanged { get; init; }

    /// <summary>The entities that were deleted from the target.</summary>
    public long Deleted { get; init; }

    /// <summary>The entities that this run tried to load, and that are now in the error table.</summary>
    public long Failed { get; init; }

    /// <summary>What a dry run found.</summary>
    public RunPreview? Preview { get; init; }
}

/// <summary>What a run would do, in entities.</summary>
public sealed record RunPreview
{
    /// <summary>The entities that are not in the target yet.</summary>
    public long Inserts { get; init; }

    /// <summary>The entities that are in the target with other content.</summary>
    public long Changes { get; init; }

    /// <summary>The entities that would be deleted from the target.</summary>
    public long Deletes { get; init; }

    /// <summary>The entities that would fail, as far as that can be known without writing.</summary>
    public long Failures { get; init; }

    /// <summary>The most texts that would be sent to an embedding service.</summary>
    public long TextsToEmbed { get; init; }

    /// <summary>Up to 100 entities of each kind: <c>insert</c>, <c>change</c>, <c>delete</c> and <c>fail</c>.</summary>
    public IReadOnlyList<EntityDifference> Entities { get; init; } = [];
}

/// <summary>The outcome of a verification, in entities.</summary>
public sealed record VerifyResult : DomainResult
{
    /// <summary>The entities that were read from the source and compared.</summary>
    public long Checked { get; init; }

    /// <summary>The entities that are only in the source.</summary>
    public long Missing { get; init; }

    /// <summary>The entities that are in both, with different content.</summary>
    public long Different { get; init; }

    /// <summary>The entities that are only in the target.</summary>
    public long Extra { get; init; }

    /// <summary>The entities that differed, and that the repair has loaded.</summary>
    public long Repaired { get; init; }

    /// <summary>
    /// The entities that changed in the source during the verification, and are not synced yet. They do not count as
    /// differences.
    /// </summary>
    public long Changing { get; init; }

    /// <summary>Up to 20 entities of each kind: <c>missing</c>, <c>different</c> and <c>extra</c>.</summary>
    public IReadOnlyList<EntityDifference> Samples { get; init; } = [];

    private protected override bool LeftDifferences => Missing + Different + Extra > Repaired;
}

/// <summary>How one entity differs between source and target.</summary>
public sealed record EntityDifference
{
    /// <summary>The entity's id, as in the error table: <c>{"order_id": 7}</c>.</summary>
    public string Key { get; init; } = "";

    /// <summary>The kind of difference.</summary>
    public string Kind { get; init; } = "";

    /// <summary>The fields that differ.</summary>
    public IReadOnlyList<FieldChange> Fields { get; init; } = [];

    /// <summary>Why the entity cannot be loaded.</summary>
    public string? Error { get; init; }
}

/// <summary>One field that differs. Only a dry run gives the values.</summary>
public sealed record FieldChange
{
    /// <summary>The field's path in a document, or <c>table[key].column</c>.</summary>
    public string Field { get; init; } = "";

    /// <summary>What the target holds.</summary>
    public string? Target { get; init; }

    /// <summary>What would be written.</summary>
    public string? Source { get; init; }
}
