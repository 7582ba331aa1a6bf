using System.Runtime.CompilerServices;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Comparing;
using SyncEngine.Sql.Target.Embeddings;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Sql.Target.Writing;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>A target that consists of tables in a relational database.</summary>
internal class SqlTarget(
    SqlTargetContext context,
    ICatalogMonitor server,
    TargetSnapshot snapshot,
    TableTargetDefinition definition
) : ITarget
{
    private readonly SqlDatabase _database = context.Database;
    private readonly EntityRowMapper _mapper = context.Mapper;

    public bool Deletes => _mapper.Deletes;

    public bool Embeds => context.Embedder is not null;

    public bool IsAppendOnly => false;

    /// <summary>
    /// Names the columns whose type loses data. A comparison converts values as a write does, so it cannot show that
    /// loss.
    /// </summary>
    public CodedMessage? ComparisonWarning { get; init; }

    public bool ComparesAll => true;

    public IEnumerable<TargetStore> ParentlessStores => Linked.Select(ParentlessRows.StoreOf);

    protected SqlTargetContext Context => context;

    private int KeysPerPage => context.Limits.TargetKeysPerPage;

    /// <summary>The tables that have the leading columns.</summary>
    private IEnumerable<TableMapping> Keyed => _mapper.Tables.Where(table => table.Leading is not null);

    /// <summary>The tables whose rows are found through their parents.</summary>
    private IEnumerable<TableMapping> Linked => _mapper.Tables.Where(table => table.ParentLink is not null);

    public virtual bool HasContent(Entity entity)
    {
        for (int i = 0; i < _mapper.Tables.Count; i++)
        {
            if (entity.RowsAt(_mapper.Tables[i].Source.Ordinal) is [_, ..])
                return true;
        }

        return false;
    }

    public Task<TargetSnapshot?> ReadSnapshotAsync(CancellationToken cancel) =>
        Task.FromResult<TargetSnapshot?>(snapshot);

    /// <summary>This target's tables, as another domain sees them. Empty if the target is on another server.</summary>
    public IEnumerable<CoWriterTable> AsCoWriterTablesAt(ServerIdentity origin) =>
        snapshot.Server.Origin.IsAt(origin)
            ? _mapper.Tables.Select(table => new CoWriterTable(table, context.Owners))
            : [];

    public object Monitor => server;

    public Task EnsureUnchangedAsync(CancellationToken cancel) => server.EnsureUnchangedAsync(cancel);

    public async Task<IReadOnlyList<string>> ListRewritersAsync(CancellationToken cancel)
    {
        List<string> rewriters = [];
        await using SqlSession session = await _database.OpenAsync(SessionPurpose.Data, cancel);
        foreach (TableInfo table in _mapper.Tables.Select(mapping => mapping.Table))
        {
            var triggers = await context.Constraints.ListTriggersAsync(session, table, cancel);
            rewriters.AddRange(triggers.Select(trigger => $"the trigger {trigger.Name} on {table.Name}"));
        }

        return rewriters;
    }

    public async Task PrepareAsync(Action<CodedMessage> warn, CancellationToken cancel)
    {
        if (ComparisonWarning is not null)
            warn(ComparisonWarning);

        await using SqlSession session = await _database.OpenAsync(SessionPurpose.Data, cancel);
        await context.Writer.AwaitWritersAsync(session, context.LockName, cancel);
    }

    public Task BeginBulkLoadAsync(CancellationToken cancel) => Task.CompletedTask;

    public Task CompleteAsync(CancellationToken cancel) => CompleteTogetherAsync([this], cancel);

    public async Task CompleteTogetherAsync(IReadOnlyList<ITarget> targets, CancellationToken cancel)
    {
        foreach (
            LaggingSequence sequence in definition.ManagesTables
                ? await FindLaggingAsync(targets.Cast<SqlTarget>(), cancel)
                : []
        )
            await _database.QueryAsync<long>(Statement.Of(sequence.Advance), cancel);
    }

    public async Task CopyIndexesAsync(Action<string> ran, Action<CodedMessage> warn, CancellationToken cancel)
    {
        foreach (TableMapping table in definition.CopiesIndexes ? _mapper.Tables : [])
            await new IndexCopier(_database, table).CopyAsync(ran, warn, cancel);
    }

    public async Task CheckAsync(Problems problems, CancellationToken cancel)
    {
        foreach (LaggingSequence sequence in definition.ManagesTables ? [] : await FindLaggingAsync([this], cancel))
            problems.Warn(
                MessageCode.SequenceBehind,
                definition.Place,
                $"The sequence {sequence.Name} is behind the values in {sequence.Column}, so the target's own next insert may clash.",
                $"Set \"manage_tables\", or run: {sequence.Advance};"
            );
    }

    public async Task<WriteResult> WriteAsync(EntityBatch batch, Func<Task> ensureLockHeld, CancellationToken cancel) =>
        (await WriteTogetherAsync([(this, batch)], _ => ensureLockHeld(), cancel))[0];

    public virtual async Task<IReadOnlyList<WriteResult>> WriteTogetherAsync(
        IReadOnlyList<(ITarget Target, EntityBatch Batch)> batches,
        Func<IReadOnlyList<AffectedRow>, Task> beforeCommit,
        CancellationToken cancel
    )
    {
        List<WriteResult> results = [];
        List<EntityWrite> writes = new(batches.Sum(item => item.Batch.Entities.Count));
        foreach ((ITarget target, EntityBatch batch) in batches)
        {
            var own = new PipelineBatch(((SqlTarget)target).Context, batch.IsFirstTry);
            results.Add(own.Result);
            foreach (
                KeyedEntity item in own.Context.Embedder is { } embedder
                    ? await embedder.EmbedAsync(batch, own.Result, cancel)
                    : batch.Entities
            )
            {
                MappedEntity entity = own.Context.Mapper.Map(item, writes.Count, context.Writer.TakesPackedCells);
                if (entity.Error is { } error)
                    own.Result.Failures.Add(new(entity.Key, error));
                else
                    writes.Add(new(own, entity, writes.Count));
            }

            own.Result.Warnings.AddRange(
                from table in own.Context.Mapper.Tables
                where table.HasRespelled
                select new CodedMessage(
                    MessageCode.KeyRespelled,
                    $"Some rows of {table.Table.Name} spell their entity's key in another letter case. The target would not find them by that spelling, "
                        + $"so {table.Leading![0].Name} has the entity's spelling."
                        + (
                            table.Leading[0].Type.Storage == "citext"
                                ? ""
                                : " A citext column there would keep their own."
                        )
                )
            );
        }

        await using SqlSession session = await _database.OpenAsync(SessionPurpose.Data, cancel);
        await new BisectingWriter(session, new(session, beforeCommit, cancel), cancel).WriteAsync(writes);
        return results;
    }

    public virtual async Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel)
    {
        EmbeddedBatch? embedded = context.Embedder?.AddHashes(batch);
        MappedEntity[] entities =
        [
            .. (embedded?.Entities ?? batch.Entities).Select(
                (item, i) => _mapper.Map(item, i, context.Writer.TakesPackedCells)
            ),
        ];
        IReadOnlyList<Difference> found = await _database.WithSessionAsync(
            session => new BatchComparer(session, context, entities, cancel).CompareAsync(),
            cancel
        );
        return embedded is null ? found : await context.Embedder!.CompleteAsync(embedded, found, cancel);
    }

    public async Task<IReadOnlyList<EmptiedPart>> FindEmptiedAsync(EntityBatch batch, CancellationToken cancel)
    {
        List<EmptiedPart> emptied = [];
        IReadOnlyList<KeyedEntity> entities = context.Embedder?.AddHashes(batch).Entities ?? batch.Entities;
        foreach (TableMapping table in _mapper.Tables.Where(table => table.Deletes))
        {
            List<MappedEntity> without =
            [
                .. from item in entities
                where item.Entity is not null && item.Entity.RowsAt(table.Source.Ordinal) is null or []
                select _mapper.Map(item with { Entity = null }, 0, keepPacked: false),
            ];
            if (without.Count == 0)
                continue;

            HashSet<Key> held = [];
            await using SqlSession session = await _database.OpenAsync(SessionPurpose.Data, cancel);
            await new StoredRowReader(session, _mapper, cancel).ReadAsync(
                table,
                without,
                table.IdentifyingColumns,
                Take
            );
            emptied.AddRange(held.Select(key => new EmptiedPart(key, table.Table.Name)));

            bool Take(int entity, object?[] row)
            {
                held.Add(without[entity].Key);
                return true;
            }
        }

        return emptied;
    }

    public Task<long> CountHavingAsync(string part, CancellationToken cancel)
    {
        // Go up the links to a table that has the leading columns. Each step keeps the parent rows that have a child
        // among the rows so far.
        TableMapping table = _mapper.Tables.First(mapping => mapping.Table.Name == part);
        string rows = table.LiveRows;
        for (; table.ParentLink is { } link; table = link.Parent)
            rows =
                $"(select * from {link.Parent.LiveRows} p where exists (select 1 from {rows} c where {link.Condition(context.Dialect)}))";

        var listing = new KeyListing(context.Dialect, [(_ => rows, table.Leading!)]);
        return _database.QueryOneAsync<long>(listing.Count(null, null), cancel);
    }

    public async Task<IReadOnlyDictionary<Key, string>?> ReadFingerprintsAsync(
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        List<MappedEntity> entities = [.. keys.Select(key => _mapper.Map(new(key, null), 0, keepPacked: false))];
        List<(Key Key, string Digest)> rows = [];
        List<TableMapping> readable = [.. _mapper.Tables.Where(table => table.IsIndexedByEntity)];
        await using SqlSession session = await _database.OpenAsync(SessionPurpose.Data, cancel);
        foreach (TableMapping table in readable)
        {
            Column[] columns = [.. table.SyncedColumns.Union(table.Leading!)];
            await new StoredRowReader(session, _mapper, cancel).ReadByEntityAsync(table, entities, columns, Take);

            bool Take(int entity, object?[] row)
            {
                IEnumerable<string?> values = row.Select(value => value is null ? null : ValueText.Format(value));
                rows.Add((keys[entity], Digest.Of([table.Table.Name, .. values])));
                return true;
            }
        }

        return readable.Count == 0
            ? null
            : rows.GroupBy(row => row.Key, row => row.Digest)
                .ToDictionary(entity => entity.Key, entity => Digest.Of(entity.Order(StringComparer.Ordinal))[..12]);
    }

    public async IAsyncEnumerable<IReadOnlyList<Key>> ListKeysAsync(
        IReadOnlyList<TargetStore> stores,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        List<TableMapping> tables = [.. Keyed.Where(table => stores.Any(store => store.Id == table.Table.Id))];

        // Tables whose keys have the same types are listed in one query, so that each key is checked once.
        foreach (var alike in tables.Where(table => !table.IgnoresKeyCase).GroupBy(KeyTypes))
        {
            await foreach (List<object?[]> page in ListingOf(alike).ReadPagesAsync(_database, KeysPerPage, cancel))
                yield return [.. page.Select(row => _mapper.KeyOf(alike.First(), row)).OfType<Key>()];
        }

        // A child row's own spelling of a key is not an extra entity while the source has that key in any spelling.
        foreach (TableMapping table in tables.Where(table => table.IgnoresKeyCase))
        {
            await foreach (List<object?[]> page in ListingOf([table]).ReadPagesAsync(_database, KeysPerPage, cancel))
            {
                IReadOnlyList<Key?> owners = await context.Owners.SearchAsync(table, table.Leading!, page, cancel);
                yield return
                [
                    .. page.Where((_, i) => owners[i] is null).Select(row => _mapper.KeyOf(table, row)).OfType<Key>(),
                ];
            }
        }

        foreach (TableMapping table in Linked.Where(table => stores.Contains(ParentlessRows.StoreOf(table))))
        {
            await foreach (IReadOnlyList<Key> page in ParentlessRows.ListAsync(context, table, cancel))
                yield return page;
        }

        static string KeyTypes(TableMapping table) =>
            string.Join(',', table.Leading!.Select(column => column.Type.Name));
    }

    public async Task<long> CountAsync(CancellationToken cancel)
    {
        long most = 0;
        await using SqlSession session = await _database.OpenAsync(SessionPurpose.Data, cancel);
        foreach (TableMapping table in Keyed)
            most = Math.Max(most, await session.QueryOneAsync<long>(ListingOf([table]).Count(null, null), cancel));
        return most;
    }

    public virtual async Task<bool> IsEmptyAsync(CancellationToken cancel)
    {
        await using SqlSession session = await _database.OpenAsync(SessionPurpose.Data, cancel);
        foreach (TableMapping table in _mapper.Tables)
        {
            var anyRow = Statement.Of(context.Dialect.Page($"select 1 from {table.LiveRows} q", 1));
            if (await session.ExistsAsync(anyRow, cancel))
                return false;
        }

        return true;
    }

    public async Task<bool> RefersToOthersAsync(CancellationToken cancel) =>
        (
            await _database.WithSessionAsync(
                session => context.Constraints.ListForeignKeysAsync(session, cancel),
                cancel
            )
        ).Any(key => _mapper.Tables.Any(table => table.Table.Is(key.Child)));

    private async Task<IReadOnlyList<LaggingSequence>> FindLaggingAsync(
        IEnumerable<SqlTarget> targets,
        CancellationToken cancel
    )
    {
        List<(TableInfo, Column)> counted =
        [
            .. from table in targets.SelectMany(target => target._mapper.Tables)
            from column in table.SourceNames.Keys
            where column.HasDefault && column.Type.IsNumber
            select (table.Table, column),
        ];
        return counted.Count == 0 ? [] : await _database.FindLaggingSequencesAsync(counted, cancel);
    }

    private KeyListing ListingOf(IEnumerable<TableMapping> tables) =>
        new(
            context.Dialect,
            [.. tables.Select(table => ((Func<BindList, string>)(_ => table.LiveRows), table.Leading!))]
        );
}
