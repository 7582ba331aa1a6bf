using SyncEngine.Configuration;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>What all writes to one feed's tables share.</summary>
/// <param name="Domain">Names the lock under which a successor waits for these writes.</param>
internal sealed record TableWriting(
    SqlDialect Dialect,
    ITableWriter Writer,
    TableSet Set,
    TableRules Rules,
    ChildLinks Links,
    SourceRows Source,
    OtherWriters Others,
    string Domain,
    SizeLimits Limits
)
{
    /// <summary>What each writing transaction begins with, if the connection names a zone.</summary>
    public Statement? UseZone { get; init; }

    /// <summary>Whether the target has refused an entity's data since the domain was bound.</summary>
    public bool HasRefused { get; set; }

    /// <summary>Whether held rows are read whole, and checks tried on a copy. A table may refuse either, and still take the rows.</summary>
    public bool TakesShortcuts { get; set; } = Writer.TakesPackedCells;
}

/// <summary>One feed's part of a write.</summary>
/// <param name="isFirstTry">See <see cref="EntityBatch.IsFirstTry"/>.</param>
internal sealed class PipelineBatch(TableWriting writing, bool isFirstTry)
{
    public TableWriting Writing => writing;

    public bool IsFirstTry => isFirstTry;

    public WriteResult Result { get; } = new();
}
