using System.Buffers.Binary;
using System.Security.Cryptography;
using System.Text;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Comparing;

/// <summary>
/// A digest of some rows that does not depend on their order, and in which duplicates count. It is the sum of the rows' hashes.
/// </summary>
internal readonly record struct RowSetDigest(long Count, UInt128 Sum)
{
    public RowSetDigest With(IEnumerable<object?> row)
    {
        var text = new StringBuilder();
        foreach (object? value in row)
        {
            // The letter tells the text "1" from the number 1, which one column of SQLite may both hold.
            string spelled = value is null ? "" : ValueText.Format(value);
            char kind = value switch
            {
                null => 'n',
                string => 't',
                byte[] => 'b',
                _ => 'v',
            };
            text.Append(kind).Append(spelled.Length).Append(':').Append(spelled);
        }

        Span<byte> hash = stackalloc byte[SHA256.HashSizeInBytes];
        SHA256.HashData(Encoding.UTF8.GetBytes(text.ToString()), hash);
        return new(Count + 1, Sum + BinaryPrimitives.ReadUInt128LittleEndian(hash));
    }
}
