using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>A row that the target holds under one entity, and the source has under another.</summary>
/// <param name="LosesParent">Whether writing the former entity would leave the row with no parent, where nothing would find it again.</param>
internal readonly record struct MovedRow(Key From, Key To, bool LosesParent);

/// <summary>
/// Takes out of a write's stale rows those that the source still has under any entity, so that no write deletes them.
/// Deleting such a row would lose its target-only columns, and would lose the whole row if its new entity was written earlier.
/// </summary>
internal sealed class MovedRows(SqlSession session, TableWriting writing, CancellationToken cancel)
{
    /// <param name="tables">By position in the <see cref="TableSet"/>. Each that has such rows is replaced.</param>
    public async Task SpareAsync(List<TableChanges> tables)
    {
        // A parent's table goes first, since a row keeps its parent if that parent is spared.
        foreach (int index in Enumerable.Range(0, tables.Count).OrderBy(index => tables[index].Mapping.LinkDepth))
        {
            if (tables[index] is { Stale.Count: > 0, Mapping.RowsCanMove: true })
                tables[index] = await SpareAsync(tables, index);
        }
    }

    private async Task<TableChanges> SpareAsync(List<TableChanges> tables, int index)
    {
        (TableChanges changes, TableMapping table) = (tables[index], tables[index].Mapping);
        List<object?[]> rows = changes.Stale.ConvertAll(row => row.Values);
        List<object?[]>[] parents = await writing.Set.ReadParentsAsync(session, table, rows, cancel);
        Owner?[] owners = await FindOwnersAsync(changes, index, parents);
        Func<int, bool> keepsParent = ParentCheck(tables, changes, parents);

        (List<StaleRow> gone, List<MovedRow> moved) = ([], []);
        foreach ((int i, StaleRow row) in changes.Stale.Index())
        {
            if (owners[i] is not { } owner)
                gone.Add(row);
            else if (!owner.HasItAsStored || !keepsParent(i))
                moved.Add(new(row.Entity, owner.Entity, LosesParent: !keepsParent(i)));
        }

        return changes with
        {
            Stale = gone,
            Moved = moved,
        };
    }

    /// <summary>The source's tables name an entity for each row. Reading that entity then shows whether it has the row after its transforms.</summary>
    private async Task<Owner?[]> FindOwnersAsync(TableChanges changes, int index, List<object?[]>[] parents)
    {
        TableMapping table = changes.Mapping;
        List<object?[]> rows = changes.Stale.ConvertAll(row => row.Values);
        IReadOnlyList<Key?> named = await writing.Source.FindOwnersAsync(table, rows, cancel);
        ILookup<Key, int> candidates = await ListCandidatesAsync(changes, named, parents);
        ILookup<object?[], int> stale = changes
            .Stale.Index()
            .ToLookup(row => row.Item.Values, row => row.Index, table.KeyComparer);
        var owners = new Owner?[changes.Stale.Count];
        await writing.Source.ReadAsync(candidates.Select(entity => entity.Key), Take, cancel);

        // The named entity lacks the row either because a transform drops it, or because the row has just moved again.
        List<int> lacking = [.. Enumerable.Range(0, rows.Count).Where(i => named[i] is not null && owners[i] is null)];
        IReadOnlyList<Key?> namedNow = lacking is []
            ? []
            : await writing.Source.FindOwnersAsync(table, lacking.Select(i => rows[i]), cancel);
        foreach ((int i, Key? now) in lacking.Zip(namedNow))
            owners[i] = now is { } other && other != named[i] ? new(other, HasItAsStored: false) : null;
        return owners;

        void Take(MappedEntity entity)
        {
            // An entity that cannot be read may have the row, so the row is kept.
            foreach (int i in entity.Error is null ? [] : candidates[entity.Key])
                owners[i] ??= new(entity.Key, HasItAsStored: false);

            foreach (TargetRow row in entity.Rows?[index] ?? [])
            {
                foreach (int i in stale[row.Values])
                {
                    object?[] identifying = Array.ConvertAll(table.Identifying, row.ValueOf);
                    owners[i] = new(entity.Key, ValueOrder.Compare(identifying, changes.Stale[i].Values) == 0);
                }
            }
        }
    }

    /// <summary>
    /// The positions of the stale rows that each entity may have. Not every source entry can be searched by a row's key,
    /// so the other entities under which the target holds the row are candidates too.
    /// </summary>
    private async Task<ILookup<Key, int>> ListCandidatesAsync(
        TableChanges changes,
        IReadOnlyList<Key?> inSource,
        List<object?[]>[] parents
    )
    {
        List<(Key Entity, int Row)> candidates =
        [
            .. from owner in inSource.Index() where owner.Item is not null select (owner.Item!.Value, owner.Index),
        ];
        if (changes.Mapping.HeldUnder is { } link)
            candidates.AddRange(
                (await writing.Set.FindHoldersAsync(session, link.Parent, parents, cancel)).Where(holder =>
                    holder.Entity != changes.Stale[holder.Row].Entity
                )
            );
        return candidates.ToLookup(candidate => candidate.Entity, candidate => candidate.Row);
    }

    /// <summary>Says of a stale row, by its position, whether the target will still have a parent for it after the write.</summary>
    private static Func<int, bool> ParentCheck(
        List<TableChanges> tables,
        TableChanges changes,
        List<object?[]>[] storedParents
    )
    {
        if (changes.Mapping.HeldUnder is not { } link)
            return _ => true;

        TableChanges above = tables.Find(table => table.Mapping == link.Parent)!;
        HashSet<object?[]> written = new(
            above.Rows.Select(row => link.Theirs.Select(row.ValueOf).ToArray()),
            new RowKeyComparer(link.Theirs.Count)
        );
        HashSet<object?[]> replaced = new(
            above.Rows.Select(row => row.Values).Concat(above.Stale.Select(row => row.Values)),
            link.Parent.KeyComparer
        );
        return i =>
            written.Contains(changes.Mapping.Pick(link.Own, changes.Stale[i].Values))
            || !storedParents[i].TrueForAll(replaced.Contains);
    }

    /// <param name="HasItAsStored">Whether the target's row already carries this entity's key or link, so that nothing has to move.</param>
    private sealed record Owner(Key Entity, bool HasItAsStored);
}
