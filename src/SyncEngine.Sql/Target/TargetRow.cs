using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>A row as the target will hold it.</summary>
/// <param name="Entity">Its entity's position in the batch.</param>
/// <param name="Source">The row that holds those of its values which are a <see cref="PackedCell"/>.</param>
internal readonly record struct TargetRow(RowLayout Layout, object?[] Values, int Entity, Row Source)
{
    public object? ValueAt(int column) =>
        Values[column] is PackedCell cell ? Source.Peek(cell.Ordinal) : Values[column];

    public object? ValueOf(Column column) => ValueAt(Array.IndexOf(Layout.Columns, column));

    /// <summary>All of its values, in one pass over the packed row.</summary>
    public object?[] Unpack()
    {
        int count = Source.Shape.Count;
        Span<int> fields = count <= 2048 ? stackalloc int[count] : new int[count];
        if (Source.Locate(fields) is not { } packed)
            return Values;

        object?[] values = new object?[Values.Length];
        for (int i = 0; i < values.Length; i++)
            values[i] = Values[i] is PackedCell cell ? packed.Read(fields[cell.Ordinal], cell.Ordinal) : Values[i];
        return values;
    }
}

/// <summary>Stands for a value that goes to its column as the bytes that it came in, since both have one type.</summary>
internal sealed record PackedCell(int Ordinal);
