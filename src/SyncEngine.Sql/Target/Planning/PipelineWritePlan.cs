using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Target.Planning;

/// <summary>
/// The inserts, updates and deletes that writing some entities of one pipeline needs, for each of its tables.
/// </summary>
internal sealed class PipelineWritePlan(PipelineBatch batch, List<EntityWrite> writes, RowDeletePolicy deletePolicy)
{
    /// <summary>The positions of the entities whose inserts or updates may have changed a table.</summary>
    private readonly HashSet<int> _changed = [];

    public SqlTargetContext Context => batch.Context;

    public RowDeletePolicy DeletePolicy => deletePolicy;

    public List<EntityWrite> Writes => writes;

    public List<MappedEntity> Entities { get; } = writes.ConvertAll(write => write.Entity);

    /// <summary>One plan for each table, in loading order.</summary>
    public List<TableWritePlan> Tables { get; } = [];

    /// <summary>Reads what the target holds of the entities, and makes one plan for each pipeline among them.</summary>
    public static async Task<List<PipelineWritePlan>> PlanAsync(
        SqlSession session,
        IEnumerable<EntityWrite> writes,
        CancellationToken cancel
    )
    {
        List<PipelineWritePlan> plans = [];
        foreach (IGrouping<PipelineBatch, EntityWrite> own in writes.GroupBy(write => write.Batch))
        {
            SqlTargetContext context = own.Key.Context;
            var plan = new PipelineWritePlan(own.Key, [.. own], new(session, context, cancel));
            for (int i = 0; i < context.Mapper.Tables.Count; i++)
                plan.Tables.Add(await new TableWritePlanner(session, context, i, plan.Entities, cancel).PlanAsync());
            await plan.DeletePolicy.ApplyAsync(plan.Tables);
            plans.Add(plan);
        }

        return plans;
    }

    /// <summary>
    /// Whether the write changes only the rows that it names, with no trigger or cascade. Only then may unchanged rows
    /// be skipped.
    /// </summary>
    public async Task<bool> IsSelfContainedAsync(SqlSession session, CancellationToken cancel)
    {
        ConstraintCache constraints = Context.Constraints;
        foreach (TableInfo table in Tables.Select(changes => changes.Mapping.Table))
        {
            if (!table.TakesBulkInserts || await constraints.ListTriggersAsync(session, table, cancel) is [_, ..])
                return false;
        }

        return Tables.TrueForAll(table => table.Stale is [])
            || !(await constraints.ListForeignKeysAsync(session, cancel)).Any(key =>
                key.ActsOnDelete && Tables.Exists(table => table.Mapping.Table.Is(key.Child))
            );
    }

    /// <summary>
    /// The entities that are already up to date: all their rows are stored unchanged, and they have no stale row.
    /// </summary>
    public List<EntityWrite> ListUnchanged()
    {
        HashSet<int> differing = [.. Tables.SelectMany(table => table.Differing).Select(row => row.Entity)];
        HashSet<Key> losing =
        [
            .. Tables.SelectMany(table => table.Stale).Select(row => row.Entity),
            .. ListMoves().Select(move => move.Entity),
        ];

        // A row that several entities share is listed only under the first of them, so nothing can be said of the
        // others.
        bool listsAll = Tables
            .Index()
            .All(table => table.Item.Rows.Count == Entities.Sum(entity => entity.Rows?[table.Index].Length ?? 0));
        return listsAll
            ? Writes.FindAll(write =>
                write.Entity.Rows is not null
                && !differing.Contains(write.Position)
                && !losing.Contains(write.Entity.Key)
            )
            : [];
    }

    /// <summary>
    /// Lists each entity that loses a row to another entity, whether or not that entity is in this write.
    /// </summary>
    public IEnumerable<EntityPrerequisite> ListMoves() =>
        Tables.SelectMany(table =>
            table.Moved.Select(row => new EntityPrerequisite(row.From, row.To)).Concat(table.Transfers)
        );

    /// <summary>Fails the entities whose write would leave a moved row without a parent.</summary>
    /// <returns>Whether there were any.</returns>
    public bool ExcludeOrphaning()
    {
        if (Tables.TrueForAll(table => table.Moved is []))
            return false;

        HashSet<Key> deleted = [.. Entities.Where(entity => entity.Rows is null).Select(entity => entity.Key)];
        return Exclude(
            [
                .. from table in Tables
                from row in table.Moved
                where row.LosesParent || deleted.Contains(row.From)
                select (row.From, KeepsMovedRow(table, row.To)),
            ],
            []
        );
    }

    /// <summary>Fails the entities whose deletes would cascade to rows that have to stay.</summary>
    /// <returns>Whether there were any.</returns>
    public async Task<bool> ExcludeCascadingAsync(List<TableWritePlan> tables)
    {
        CascadeEffects cascades = await deletePolicy.FindCascadesAsync(tables);
        foreach ((Key entity, AffectedRow row) in cascades.LostRows)
            batch.Result.DependenciesOf(entity).CascadedRows.Add(row);
        return Exclude(cascades.LostRows.ConvertAll(lost => (lost.Entity, WouldCascade())), cascades.Waits);
    }

    public void NoteChanged(List<TargetRow> rows) => rows.ForEach(row => _changed.Add(row.Entity));

    /// <summary>
    /// Records the entities' outcomes after the commit. An entity that has kept a moved row does not equal the source
    /// yet, so it is reported as a conflict.
    /// </summary>
    public void RecordOutcomes()
    {
        if (Tables.Exists(table => table.Moved is [_, ..]))
        {
            Dictionary<Key, EntityWrite> byKey = Writes.ToDictionary(write => write.Entity.Key);
            foreach (TableWritePlan table in Tables)
                table.Moved.ForEach(row => Fail(byKey[row.From], row.To, KeepsMovedRow(table, row.To)));
        }

        // Where case is ignored, another spelling of a live key finds that key's rows and deletes none. It must not
        // count as a deleted entity.
        HashSet<Key> held =
        [
            .. Tables.SelectMany(table =>
                table.Mapping.IgnoresKeyCase ? table.Stale.Select(row => row.Entity) : table.Held
            ),
        ];
        HashSet<Key> losing =
        [
            .. Tables.SelectMany(table => table.Stale).Select(row => row.Entity),
            .. ListMoves().Select(move => move.Entity),
        ];
        foreach (EntityWrite write in Writes)
            write.Succeed(
                held.Contains(write.Entity.Key),
                isUnchanged: !_changed.Contains(write.Position) && !losing.Contains(write.Entity.Key)
            );
    }

    private static SyncException KeepsMovedRow(TableWritePlan table, Key newOwner) =>
        new(
            Fault.Conflict,
            MessageCode.RowMoved,
            $"One of its rows in {table.Mapping.Table.Name} has moved to another entity, which has not loaded. The row is kept until that entity loads."
        )
        {
            Detail = $" That entity's key is {newOwner}.",
        };

    private static SyncException WouldCascade() =>
        new(
            Fault.Conflict,
            "Deleting its old rows would cascade to rows that the source still has. Without ON DELETE CASCADE, a DEFERRABLE foreign key would let it load"
        );

    private void Fail(EntityWrite write, Key waitsFor, SyncException error)
    {
        write.Fail(error);
        batch.Result.DependenciesOf(write.Entity.Key).WaitsFor.Add(waitsFor);
    }

    /// <summary>
    /// Fails some entities, and all the entities that depend on them. Finding the dependants by planning again would
    /// take quadratic time for a chain.
    /// </summary>
    private bool Exclude(List<(Key Entity, SyncException Error)> refused, List<EntityPrerequisite> cascades)
    {
        if (refused.Count == 0)
            return false;

        Dictionary<Key, EntityWrite> byKey = Writes.ToDictionary(write => write.Entity.Key);
        var waiting = Tables
            .SelectMany(table =>
                table.Transfers.Select(wait => (Wait: wait, Error: KeepsMovedRow(table, wait.Requires)))
            )
            .Concat(cascades.Select(wait => (Wait: wait, Error: WouldCascade())))
            .ToLookup(item => item.Wait.Requires);
        refused.ForEach(item => byKey[item.Entity].Fail(item.Error));
        var next = new Queue<Key>(refused.Select(item => item.Entity).Distinct());
        while (next.TryDequeue(out Key excluded))
        {
            foreach (
                (EntityPrerequisite wait, var error) in waiting[excluded]
                    .Where(item => byKey[item.Wait.Entity].IsPending)
            )
            {
                Fail(byKey[wait.Entity], excluded, error);
                next.Enqueue(wait.Entity);
            }
        }

        return true;
    }
}
