using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>A table that another domain fills, and the means to ask that domain's source about its rows.</summary>
internal sealed record CoWriterTable(TableMapping Mapping, RowOwnerFinder Owners);

/// <summary>What all writes to one feed's tables share.</summary>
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

    public ConstraintCache Constraints => constraints;

    public RowOwnerFinder Owners { get; } = new(mapper, binding);

    public ForeignKeyActionFinder ForeignKeyActions =>
        field ??= new(this, ((TableTargetDefinition)binding.Domain.Target).Tables);

    /// <summary>Names the lock by which a process that takes over the domain waits for these writes to end.</summary>
    public string LockName { get; } = database.Context.Settings.Qualify(binding.Domain.Name);

    /// <summary>The statement that sets the time zone of each writing transaction, if the connection names a zone.</summary>
    public Statement? UseZone { get; } = database.Session.TimeZone is { } zone ? database.Dialect.UseZone(zone) : null;

    /// <summary>Whether the target has refused an entity's data since the domain was bound.</summary>
    public bool HasRejectedData { get; set; }

    /// <summary>Whether held rows are read whole, and checks tried on a copy. A table may refuse either, and still take the rows.</summary>
    public bool UsesFastPaths { get; set; } = database.Writer.TakesPackedCells;

    /// <summary>Lists every table on this server of the other domains whose files mention one of these table names.</summary>
    public async Task<List<CoWriterTable>> FindCoWritersAsync(IReadOnlyList<string> names, CancellationToken cancel) =>
        [
            .. (await binding.FindCoWritersAsync!(names, cancel))
                .OfType<SqlTarget>()
                .SelectMany(target => target.AsCoWriterTablesAt(server)),
        ];
}
