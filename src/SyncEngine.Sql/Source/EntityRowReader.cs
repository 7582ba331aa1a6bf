using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Reads the rows of a batch of entities, one entry at a time, until they exceed a memory limit. The caller has to read
/// extracts first, and parents before their children.
/// </summary>
/// <param name="ordinals">The range of ordinals that the pipeline's entries have.</param>
/// <param name="tableCount">The number of entries in the domain.</param>
internal sealed class EntityRowReader(
    SqlSession session,
    object?[]?[] keys,
    (int First, int Count) ordinals,
    int tableCount,
    long maxBytes
)
{
    /// <summary>The link number of a parent row whose link column is NULL or an array. No child row matches it.</summary>
    private const int NullLink = -1;

    private long _bytes;

    /// <summary>
    /// The rows, by the key's position and then by the entry's place in the range of ordinals. An entity that no extract returned is null.
    /// </summary>
    public List<Row>?[]?[] Entities { get; } = new List<Row>?[]?[keys.Length];

    private IEnumerable<List<Row>?[]> Found => Entities.OfType<List<Row>?[]>();

    /// <returns>False if the rows take too much memory.</returns>
    public async Task<bool> ReadAsync(PipelineEntry table, CancellationToken cancel)
    {
        bool fits = await (table.Parent is null ? ReadByKeyAsync(table, cancel) : ReadByLinkAsync(table, cancel));
        if (fits && table.Order is { } order)
        {
            foreach (List<Row> rows in RowsOf(table.Table).Where(rows => !ValueOrder.IsSorted(rows, order)))
                rows.Sort(order);
        }

        return fits;
    }

    /// <summary>
    /// Replaces an entry's rows with copies that have only its visible columns, so that no two entities share a row.
    /// </summary>
    public void CopyVisibleColumns(SourceTable table)
    {
        foreach (List<Row> rows in RowsOf(table))
        {
            for (int i = 0; i < rows.Count; i++)
                rows[i] = new(table.Shape, rows[i].Values[..table.Shape.Count])
                {
                    Ties = rows[i].Ties,
                    ElementTies = rows[i].ElementTies,
                };
        }
    }

    private IEnumerable<List<Row>> RowsOf(SourceTable table) =>
        Found.Select(entity => entity[table.Ordinal - ordinals.First]).OfType<List<Row>>();

    private Task<bool> ReadByKeyAsync(PipelineEntry table, CancellationToken cancel)
    {
        (int place, bool makesEntity) = (table.Table.Ordinal - ordinals.First, table.Table.Entry.MakesEntity);
        return table.Rows.ReadRowsAsync(session, keys, table.Shape, Take, cancel);

        bool Take(int position, Row row, long bytes)
        {
            table.Table.Masker?.Apply(row);
            if (makesEntity)
                Entities[position] ??= new List<Row>?[ordinals.Count];
            if (Entities[position] is { } entity)
                (entity[place] ??= []).Add(row);
            return (_bytes += bytes) <= maxBytes;
        }
    }

    /// <summary>
    /// Reads a linked entry by the distinct link values of its parent rows, so a row that many entities share is read
    /// once.
    /// </summary>
    private async Task<bool> ReadByLinkAsync(PipelineEntry table, CancellationToken cancel)
    {
        (int ordinal, int above) = (table.Table.Ordinal, table.Parent!.Table.Ordinal);
        object?[]?[] values = NumberLinkValues(table);
        var groups = new (List<Row>? Rows, long Bytes, List<Row>?[]? LastEntity)[values.Length];
        if (values.Length > 0 && !await table.Rows.ReadRowsAsync(session, values, table.Shape, Take, cancel))
            return false;

        foreach (List<Row>?[] entity in Found)
        {
            foreach (Row parent in entity[above - ordinals.First] ?? [])
            {
                foreach (int number in parent.ElementTies?[ordinal] ?? parent.Ties.AsSpan(ordinal, 1))
                {
                    if (number > 0 && !AddGroup(number - 1, entity))
                        return false;
                }
            }
        }

        return true;

        bool AddGroup(int at, List<Row>?[] entity)
        {
            if (groups[at].Rows is not { } rows || groups[at].LastEntity == entity)
                return true;

            // A shared row counts toward the limit once for each entity, because it is written once for each.
            _bytes += groups[at].LastEntity is null ? 0 : groups[at].Bytes;
            (entity[ordinal - ordinals.First] ??= []).AddRange(rows);
            groups[at].LastEntity = entity;
            return _bytes <= maxBytes;
        }

        bool Take(int position, Row row, long bytes)
        {
            table.Table.Masker?.Apply(row);
            (row.Ties = new int[tableCount])[ordinal] = position + 1;
            (groups[position].Rows ??= []).Add(row);
            groups[position].Bytes += bytes;
            return (_bytes += bytes) <= maxBytes;
        }
    }

    /// <summary>
    /// Numbers the distinct link values of the parent rows from 1, and stores each row's number in its <c>Ties</c>.
    /// </summary>
    /// <returns>The link values, in the order of their numbers.</returns>
    private object?[]?[] NumberLinkValues(PipelineEntry table)
    {
        (PipelineEntry parent, int ordinal) = (table.Parent!, table.Table.Ordinal);
        TableLink link = table.Table.Link!;
        IReadOnlyList<Column> columns = link.Theirs;
        int[] fields = [.. columns.Select(column => parent.Shape.IndexOf(column.Name))];
        OrderedDictionary<object?[], int> numbers = new(new RowKeyComparer(fields.Length));
        foreach (Row row in Found.SelectMany(entity => entity[parent.Table.Ordinal - ordinals.First] ?? []))
        {
            if ((row.Ties ??= new int[tableCount])[ordinal] != 0)
                continue;

            object?[] value = new object?[fields.Length];
            for (int i = 0; i < value.Length; i++)
                value[i] = columns[i].Type.Unpadded(row.Peek(fields[i]));
            row.Ties[ordinal] =
                link.ArrayAt is not null || Array.IndexOf(value, null) >= 0 ? NullLink : NumberOf(value);
            if (link.ArrayAt is int at)
                (row.ElementTies ??= new int[tableCount][])[ordinal] = [.. ElementsOf(value, at).Select(NumberOf)];
        }

        return [.. numbers.Keys];

        int NumberOf(object?[] value) =>
            numbers.TryGetValue(value, out int known) ? known : numbers[value] = numbers.Count + 1;

        IEnumerable<object?[]> ElementsOf(object?[] value, int at) =>
            value[at] is string
                ? throw new SyncException(
                    Fault.Data,
                    $"{parent.Table.Name}.{columns[at].Name}: an array that is used as a link has to start at index 1"
                )
                : link.Expand(value)
                    .Select(one =>
                        one.Select((part, i) => i == at ? columns[at].Type.Element!.Unpadded(part) : part).ToArray()
                    );
    }
}
