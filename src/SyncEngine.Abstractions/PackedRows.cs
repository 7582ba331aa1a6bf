using System.Text.Json;

namespace SyncEngine;

/// <summary>
/// Rows that are still in the binary form that the database server sent. A row is decoded into objects only when its
/// values are asked for. Otherwise it is written to the target straight from those bytes.
/// </summary>
internal abstract class PackedRows
{
    /// <summary>Fills <paramref name="fields"/> with the offsets of the row's first fields.</summary>
    public abstract void Locate(int row, Span<int> fields);

    public abstract object? Read(int field, int ordinal);

    /// <summary>Writes a field as the same JSON that its decoded value would give.</summary>
    /// <returns>False, with nothing written, if the field has to be decoded first.</returns>
    public abstract bool TryWriteJson(Utf8JsonWriter writer, int field, int ordinal);
}
