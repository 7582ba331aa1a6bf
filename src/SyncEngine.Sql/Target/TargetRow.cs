using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>A row as the target will store it.</summary>
/// <param name="Entity">The position of its entity in the batch.</param>
/// <param name="Source">The source row, which holds the bytes of each value that is a <see cref="PackedCell"/>.</param>
internal readonly record struct TargetRow(RowLayout Layout, object?[] Values, int Entity, Row Source)
{
    public object? ValueAt(int column) =>
        Values[column] is PackedCell cell ? Source.Peek(cell.Ordinal) : Values[column];

    public object? ValueOf(Column column) => ValueAt(Array.IndexOf(Layout.Columns, column));

    /// <summary>Decodes all of the row's values, in one pass over the packed source row.</summary>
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

/// <summary>
/// A placeholder for a value that is copied to the target as the bytes that the source sent, because both columns have
/// the same type.
/// </summary>
internal sealed record PackedCell(int Ordinal);
