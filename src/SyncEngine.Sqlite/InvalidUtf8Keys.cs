using System.Buffers;
using System.Globalization;
using System.Text;
using System.Text.Unicode;

namespace SyncEngine.Sqlite;

/// <summary>
/// Escapes a text key that is not valid UTF-8, so that its exact bytes can be restored. The engine can then list the
/// key, page past it and record it in the error table. Each invalid byte becomes a marker character and two hexadecimal
/// digits.
/// </summary>
internal static class InvalidUtf8Keys
{
    /// <summary>A noncharacter, which Unicode keeps for a program's own use.</summary>
    private const char Mark = '\uFDD0';

    public static string Escape(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder();
        while (!bytes.IsEmpty)
        {
            if (Rune.DecodeFromUtf8(bytes, out Rune rune, out int length) == OperationStatus.Done && rune.Value != Mark)
            {
                text.Append(rune.ToString());
            }
            else
            {
                foreach (byte invalid in bytes[..length])
                    text.Append(Mark).Append(Convert.ToHexString([invalid]));
            }

            bytes = bytes[length..];
        }

        return text.ToString();
    }

    /// <returns>Null unless the text is what <see cref="Escape"/> makes of some bytes that are not UTF-8.</returns>
    public static byte[]? Unescape(string text)
    {
        if (!text.Contains(Mark))
            return null;

        string[] parts = text.Split(Mark);
        List<byte> bytes = [.. Encoding.UTF8.GetBytes(parts[0])];
        foreach (string part in parts.Skip(1))
        {
            if (
                part.Length < 2
                || !byte.TryParse(
                    part.AsSpan(0, 2),
                    NumberStyles.AllowHexSpecifier,
                    CultureInfo.InvariantCulture,
                    out byte invalid
                )
            )
                return null;
            bytes.AddRange([invalid, .. Encoding.UTF8.GetBytes(part[2..])]);
        }

        byte[] all = [.. bytes];
        return !Utf8.IsValid(all) && Escape(all) == text ? all : null;
    }
}
