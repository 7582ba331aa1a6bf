using System.Security.Cryptography;
using System.Text;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Sources;

/// <summary>
/// Replaces the values of an entry's masked columns. A source applies it to each row as it reads it, so that no later
/// step sees a clear value.
/// </summary>
/// <param name="key">The value of <c>Sync:MaskKey</c>.</param>
internal sealed class RowMasker(IReadOnlyDictionary<Column, MaskKind> masks, string key)
{
    /// <summary>
    /// The hexadecimal digits of a hash. It is the same for every column, or equal values would not get equal hashes.
    /// These 80 bits fit a short name column, and make a collision unlikely among billions of values.
    /// </summary>
    private const int HashLength = 20;

    /// <summary>A domain that RFC 2606 reserves, so that mail to it reaches nobody.</summary>
    private const string EmailSuffix = "@example.com";

    private readonly byte[] _key = Encoding.UTF8.GetBytes(key);

    /// <summary>A value that changes with the key and does not reveal it. Null if no mask uses the key.</summary>
    public string? KeyDigest => masks.Values.All(kind => kind == MaskKind.Null) ? null : Hash("\0key");

    /// <summary>The number of characters that a mask gives.</summary>
    public static int LengthOf(MaskKind kind) => HashLength + (kind == MaskKind.Email ? EmailSuffix.Length : 0);

    /// <returns>Null if the column is not masked.</returns>
    public MaskKind? KindOf(string column) =>
        masks
            .Where(mask => mask.Key.Name.Equals(column, StringComparison.OrdinalIgnoreCase))
            .Select(mask => (MaskKind?)mask.Value)
            .FirstOrDefault();

    public void Apply(Row row)
    {
        foreach ((Column column, MaskKind kind) in masks)
        {
            ref object? value = ref row.Values[row.Shape.IndexOf(column.Name)];
            value =
                value is null || kind == MaskKind.Null
                    ? null
                    : Hash(ValueText.Format(column.Type.Unpadded(value)!))
                        + (kind == MaskKind.Email ? EmailSuffix : "");
        }
    }

    private string Hash(string text) =>
        Convert.ToHexStringLower(HMACSHA256.HashData(_key, Encoding.UTF8.GetBytes(text)), 0, HashLength / 2);
}
