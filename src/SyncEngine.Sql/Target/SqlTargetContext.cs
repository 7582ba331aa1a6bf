using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Embeddings;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>
/// A table that another domain writes, and the finder that asks that domain's source about the table's rows.
/// </summary>
internal sealed record CoWriterTable(TableMapping Mapping, RowOwnerFinder Owners);

/// <summary>The connection, the mappings and the caches that all writes to one pipeline's tables share.</summary>
internal sealed class SqlTargetContext(
    SqlDatabase database,
    TargetContext binding,
    EntityRowMapper mapper,
    ConstraintCache constraints,
    ServerIdentity server
)
{
    public SqlDatabase Database => database;

    public SqlDialect Dialect => database.Dialect;

    public ITableWriter Writer => database.Writer;

    public SizeLimits Limits => database.Context.Settings.Limits;

    public EntityRowMapper Mapper => mapper;

    /// <summary>Null if no table has embeddings.</summary>
    public RowEmbedder? Embedder { get; init; }

    public ConstraintCache Constraints => constraints;

    public RowOwnerFinder Owners { get; } = new(mapper, binding);

    public ForeignKeyActionFinder ForeignKeyActions =>
        field ??= new(this, ((TableTargetDefinition)binding.Domain.Target).Tables);

    /// <summary>
    /// The name of the lock that each writing transaction holds. A process that takes over the domain waits for it, so
    /// that it does not race with writes still in flight.
    /// </summary>
    public string LockName { get; } = database.Context.Settings.Qualify(binding.Domain.Name);

    /// <summary>The statement that sets the time zone of each writing transaction, if the connection names a zone.</summary>
    public Statement? UseZone { get; } = database.Session.TimeZone is { } zone ? database.Dialect.UseZone(zone) : null;

    /// <summary>Whether the target has rejected some entity's data since the domain was bound.</summary>
    public bool HasRejectedData { get; set; }

    /// <summary>
    /// Whether two optimizations are on: reading stored rows whole in order to skip unchanged ones, and trying a
    /// table's checks on a temporary copy. They are switched off if a table refuses either.
    /// </summary>
    public bool UsesFastPaths { get; set; } = database.Writer.TakesPackedCells;

    /// <summary>
    /// Lists the tables on this server of every other domain whose files mention one of these table names.
    /// </summary>
    public async Task<List<CoWriterTable>> FindCoWritersAsync(IReadOnlyList<string> names, CancellationToken cancel) =>
        [
            .. (await binding.FindCoWritersAsync!(names, cancel))
                .OfType<SqlTarget>()
                .SelectMany(target => target.AsCoWriterTablesAt(server)),
        ];
}
