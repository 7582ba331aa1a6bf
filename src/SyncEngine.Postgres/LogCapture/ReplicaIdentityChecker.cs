using SyncEngine.Catalog;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A reason why log capture cannot follow a table as it is, with the fix.</summary>
/// <param name="BreaksUpdates">
/// Whether the application's updates and deletes fail on the table while it is published.
/// </param>
internal sealed record CaptureProblem(CapturedTable Part, string Message, string Fix, bool BreaksUpdates = false)
{
    /// <summary>
    /// Whether the partitions that exist are unaffected, so that the table can be followed with a warning.
    /// </summary>
    public bool ConcernsOnlyNewPartitions { get; init; }

    public override string ToString() => $"{Message} {Fix}";
}

/// <summary>
/// Decides whether the log will carry the needed columns of a table's deleted and updated rows. If not, it advises a
/// replica identity that keeps the application's statements working. It sends no query.
/// </summary>
/// <param name="ownsPublication">
/// Whether the publication is the engine's own, which carries stored generated columns if the server supports that.
/// </param>
internal sealed class ReplicaIdentityChecker(LogServerInfo server, bool ownsPublication, SqlDialect dialect)
{
    private bool PublishesStored => ownsPublication || server.PublishesGenerated == true;

    /// <param name="needed">The columns that the log has to carry for a deleted row.</param>
    /// <param name="wanted">
    /// The columns that all watches of the table need together, so that one piece of advice serves them all.
    /// </param>
    /// <returns>Null if the table can be followed.</returns>
    public CaptureProblem? Check(
        TableInfo table,
        CapturedTable part,
        IReadOnlyList<Column> needed,
        IReadOnlyList<Column> wanted
    )
    {
        if (needed.FirstOrDefault(column => column.IsGenerated) is { } computed)
            return new(
                part,
                $"The log does not carry {part.Name}.{computed.Name}, which is computed.",
                "Watch the table with a \"keys\" query over the columns that it is computed from, or poll it."
            );
        if (part.Kind == "f")
            return new(
                part,
                $"{part.Name} is a foreign table, whose changes are not in this server's log.",
                "Connect to the database that holds it, or poll it."
            );
        if (part.Kind is not ("r" or "p") || !part.IsLogged)
            return new(
                part,
                $"The log does not carry the key of {part.Name}: it is a view or unlogged.",
                "Name the tables behind it in \"watch\"."
            );
        if (!part.HoldsRows)
            return CheckPartitioned(table, part);

        string[] unpublished = PublishesStored ? part.Virtual : [.. part.Virtual, .. part.Stored];
        if (server.ChecksGeneratedIdentity && part.Identity.FirstOrDefault(unpublished.Contains) is { } generated)
            return new(
                part,
                $"The replica identity of {part.Name} has the generated column {generated}, so its updates and deletes fail while it is published.",
                Advise(table, part, wanted),
                BreaksUpdates: true
            );
        return needed.FirstOrDefault(column => !part.Identity.Contains(column.Name)) is { } lacking
            ? new(
                part,
                $"The replica identity of {part.Name} lacks {lacking.Name}, so its deletes would name no entity.",
                Advise(table, part, wanted),
                BreaksUpdates: part.Identity.Length == 0
            )
            : null;
    }

    /// <summary>
    /// Checks that future partitions will have a replica identity. A new partition is published at once, and its only
    /// identity is the primary key that it inherits.
    /// </summary>
    private static CaptureProblem? CheckPartitioned(TableInfo table, CapturedTable part)
    {
        const string AddKey = "Give the partitioned table a primary key that is not DEFERRABLE.";
        if (ImmediateKey(table).Count > 0)
            return null;
        if (!table.Indexes.Any(index => index.IsPrimary))
            return new(
                part,
                $"{part.Name} has no primary key, so once it is published, updates to any new partition would fail.",
                AddKey
            );

        return new(
            part,
            $"The primary key of {part.Name} is deferrable, so a new partition has no replica identity, "
                + "and the application's updates and deletes fail there while the table is published.",
            $"{AddKey} Or set REPLICA IDENTITY FULL on each partition as you create it."
        )
        {
            ConcernsOnlyNewPartitions = true,
        };
    }

    /// <summary>
    /// The primary key's columns, unless that key is deferrable. A deferrable key cannot be a replica identity, and a
    /// unique index over its columns would stop the application from deferring the check.
    /// </summary>
    private static IReadOnlyList<string> ImmediateKey(TableInfo table) =>
        table.Indexes.FirstOrDefault(index => index is { IsPrimary: true, IsUnique: true })?.Columns ?? [];

    /// <summary>
    /// Says how to give a table a sufficient replica identity. FULL is preferred, since it adds no constraint. But a
    /// generated column or a publication's column list can make updates fail under FULL, and then a unique index is
    /// advised.
    /// </summary>
    private string Advise(TableInfo table, CapturedTable part, IReadOnlyList<Column> wanted)
    {
        string full = $"Run: ALTER TABLE {part.Name} REPLICA IDENTITY FULL;";
        bool hasGenerated = part.Stored.Length + part.Virtual.Length > 0;
        bool takesFull =
            part.Unlisted is null && (!hasGenerated || (part.Virtual.Length == 0 && PublishesStored && !part.IsShared));
        bool isFull = part.Identity.Length == table.Columns.Count && hasGenerated;
        List<string> unique = [.. isFull || part.Identity.Length == 0 ? ImmediateKey(table) : part.Identity];
        List<string> columns = [.. unique.Union(wanted.Select(column => column.Name))];
        Column? nullable = wanted.FirstOrDefault(column => column.IsNullable);
        if (takesFull && (unique.Count == 0 || nullable is not null || !hasGenerated))
            return full;

        if (columns.Intersect(part.Unlisted ?? []).FirstOrDefault() is { } unlisted)
            return $"A publication's column list lacks {unlisted}, and updates fail unless it has the whole identity. Add it there first, or poll the table.";
        if (unique.Count == 0)
            return "Give it a primary key that is not DEFERRABLE, or poll the table. A full identity would make its updates fail.";
        if (nullable is not null)
            return $"Make {nullable.Name} NOT NULL, so that an index can be the identity, or poll the table. A full identity would make its updates fail.";

        string index = dialect.Quote(
            GeneratedNames.Of(dialect, part.FullName.Split('.')[^1], $"_{Digest.Of(columns)[..6]}_identity")
        );
        return "A full identity can make its updates fail. An index can make one of two upserts of the same new row fail; if the application "
            + $"relies on those, poll the table. Otherwise run: CREATE UNIQUE INDEX {index} ON {part.Name} ({string.Join(", ", columns.Select(dialect.Quote))}); "
            + $"ALTER TABLE {part.Name} REPLICA IDENTITY USING INDEX {index};";
    }
}
