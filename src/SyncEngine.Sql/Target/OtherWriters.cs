using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>Another domain's way of filling a table.</summary>
internal sealed record OtherWriter(TableMapping Mapping, SourceRows Source);

/// <summary>Finds the rows that another domain of the project has put in a table on this server.</summary>
internal sealed class OtherWriters(ServerIdentity origin, CoWriterSearch findCoWriters)
{
    /// <summary>The ways in which other domains fill any table at all, among those that name one of these.</summary>
    public async Task<List<OtherWriter>> NamingAsync(IReadOnlyList<string> names, CancellationToken cancel) =>
        [.. (await findCoWriters(names, cancel)).OfType<SqlTarget>().SelectMany(target => target.AsWritersAt(origin))];

    /// <summary>Those of some rows that no other domain's source has.</summary>
    /// <param name="valuesOf">Gives a row's values, which begin with those of <see cref="TableMapping.Identifying"/>.</param>
    public async Task<List<T>> ExceptTheirsAsync<T>(
        SqlSession session,
        TableMapping table,
        List<T> rows,
        Func<T, object?[]> valuesOf,
        CancellationToken cancel
    )
    {
        if (rows.Count == 0)
            return rows;

        TargetStore store = TableSnapshotReader.StoreOf(table);
        List<string> names = [.. table.Identifying.Select(column => column.Name)];
        foreach (OtherWriter other in await NamingAsync([table.Table.Name, .. table.Table.Relatives], cancel))
        {
            int[] ordinals = [.. other.Mapping.Key.Select(column => names.IndexOf(column.Name))];
            if (ordinals.Contains(-1) || !store.Overlaps(TableSnapshotReader.StoreOf(other.Mapping)))
                continue;

            List<bool> isTheirs = await other.Source.MayHaveAsync(
                session,
                other.Mapping,
                rows.ConvertAll(row => Array.ConvertAll(ordinals, at => valuesOf(row)[at])),
                cancel
            );
            rows = [.. rows.Where((_, i) => !isTheirs[i])];
        }

        return rows;
    }
}
