namespace SyncEngine.Sql.Statements;

/// <summary>
/// The limits and features of one kind of database. A driver must state each required member, because a wrong guess
/// would go unnoticed and give wrong results. For the other members, a wrong default costs only speed or ends in an
/// error.
/// </summary>
internal sealed class SqlCapabilities
{
    /// <summary>The most keys that one statement may look up.</summary>
    public required int MaxKeys { get; init; }

    /// <summary>The most keys for <see cref="SqlDialect.PerKey"/>, which may repeat a query for each key.</summary>
    public required int MaxKeysPerQuery { get; init; }

    /// <summary>The most UTF-8 bytes in the name of a schema, a table, a column or an index.</summary>
    public required int MaxNameBytes { get; init; }

    /// <summary>
    /// Whether a block comment can contain another. Query analysis must skip exactly what the server skips.
    /// </summary>
    public required bool NestsComments { get; init; }

    /// <summary>Whether the database stores an empty string as NULL.</summary>
    public required bool EmptyTextIsNull { get; init; }

    /// <summary>Whether the rows of a subquery reach the outer query in the order of the subquery's ORDER BY.</summary>
    public required bool KeepsInnerOrder { get; init; }

    /// <summary>Whether the driver puts its sessions in UTC unless the connection names a time zone.</summary>
    public required bool SetsSessionZone { get; init; }

    /// <summary>Whether <see cref="SqlDialect.Upsert"/> needs a unique index on the key columns.</summary>
    public bool UpsertNeedsUniqueIndex { get; init; } = true;

    /// <summary>Whether a foreign key can have an ON UPDATE action.</summary>
    public bool HasOnUpdate { get; init; } = true;

    /// <summary>Whether <c>:name</c> in a user's SQL is always a parameter.</summary>
    public bool BindsByColon { get; init; } = true;

    /// <summary>Whether SELECT can be granted on single columns of a table.</summary>
    public bool GrantsColumns { get; init; }

    /// <summary>Whether the dialect implements <see cref="SqlDialect.UpdateAtOnce"/>.</summary>
    public bool HasMultiRowUpdate { get; init; }

    /// <summary>
    /// Whether rows must be inserted one at a time if a trigger reads the table that it is defined on.
    /// </summary>
    public bool InsertsSinglyUnderTriggers { get; init; }

    /// <summary>
    /// Whether <see cref="SqlDialect.Now"/> is the start time of the transaction, and so may be read at its end.
    /// </summary>
    public bool NowIsTransactionStart { get; init; }

    /// <summary>
    /// Whether a new index goes into the session's schema, not its table's, unless its name has a schema.
    /// </summary>
    public bool QualifiesIndexNames { get; init; }

    /// <summary>
    /// Whether the names of new tables and columns always go through <see cref="SqlDialect.Fold"/>, so that users need
    /// not quote them.
    /// </summary>
    public bool FoldsNewNames { get; init; }
}
