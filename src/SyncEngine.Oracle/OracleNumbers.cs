using System.Numerics;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>
/// Converts a NUMBER through its internal bytes, because ODP.NET's text has only 38 digits and a NUMBER can have 40.
/// The bytes are a length, an exponent and up to 20 base-100 digits. A negative number stores their complements,
/// followed by a terminator byte if there is room.
/// </summary>
internal static class OracleNumbers
{
    private const int MaxPairs = 20;
    private const int Bias = 192;
    private const int LeastExponent = -64;
    private const int MostExponent = 63;
    private const byte Closing = 102;

    /// <returns>Null if a NUMBER cannot hold the value.</returns>
    public static OracleDecimal? Encode(ExactNumber number)
    {
        if (number.Digits.IsZero)
            return OracleDecimal.Zero;

        number = number.WithoutTrailingZeros();
        number = number.WithScale(number.Scale + (number.Scale & 1));
        int count = (number.Precision + 1) / 2;
        int exponent = count - (number.Scale / 2);
        if (count > MaxPairs || exponent is < LeastExponent or > MostExponent)
            return null;

        bool isNegative = number.Digits.Sign < 0;
        byte[] bytes = new byte[MaxPairs + 2];
        bytes[0] = (byte)(count + 1);
        bytes[1] = (byte)(isNegative ? ~(Bias + exponent) : Bias + exponent);
        var rest = BigInteger.Abs(number.Digits);
        for (int at = count + 1; at > 1; at--, rest /= 100)
            bytes[at] = (byte)(isNegative ? 101 - (int)(rest % 100) : 1 + (int)(rest % 100));
        if (isNegative && count < MaxPairs)
            bytes[++bytes[0]] = Closing;
        return new(bytes);
    }

    /// <returns>Null for an infinity.</returns>
    public static ExactNumber? Decode(OracleDecimal number)
    {
        byte[] bytes = number.BinData;
        if (bytes is [1, 0, ..] or [2, 255, 101, ..])
            return null;

        bool isNegative = bytes[1] < 128;
        Span<byte> pairs = bytes.AsSpan(2, bytes[0] - 1).TrimEnd(Closing);
        BigInteger digits = 0;
        foreach (byte pair in pairs)
            digits = (digits * 100) + (isNegative ? pair - 101 : pair - 1);

        int exponent = (isNegative ? (byte)~bytes[1] : bytes[1]) - Bias;
        return new ExactNumber(digits, 2 * (pairs.Length - exponent)).WithoutTrailingZeros();
    }
}
