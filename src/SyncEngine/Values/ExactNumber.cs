using System.Globalization;
using System.Numerics;

namespace SyncEngine.Values;

/// <summary>
/// A decimal number of any size: <c>Digits × 10^-Scale</c>. The slow path for what <see cref="decimal"/> cannot hold.
/// </summary>
internal readonly record struct ExactNumber(BigInteger Digits, int Scale) : IComparable<ExactNumber>
{
    // This is PostgreSQL's own limit. It keeps a number such as "1e999999999" from filling memory.
    private const int LargestExponent = 131_072;

    public int Precision => Digits.IsZero ? 0 : BigInteger.Abs(Digits).ToString(CultureInfo.InvariantCulture).Length;

    public static bool IsSpecial(string text) => text is "NaN" or "Infinity" or "-Infinity";

    /// <summary>
    /// Converts a number, or a number's text. A float is read from its shortest decimal text, so 0.1 is exactly 0.1.
    /// </summary>
    public static ExactNumber? From(object value)
    {
        if (value is not (string or short or int or long or decimal or float or double))
            return null;

        ReadOnlySpan<char> text = ValueText.Format(value).AsSpan().Trim();
        int exponent = 0;
        if (text.IndexOfAny('e', 'E') is >= 0 and int mark)
        {
            ReadOnlySpan<char> power = text[(mark + 1)..];
            if (!int.TryParse(power, NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out exponent))
                return null;
            if (exponent is > LargestExponent or < -LargestExponent)
                return null;

            text = text[..mark];
        }

        int point = text.IndexOf('.');
        ReadOnlySpan<char> fraction = point < 0 ? [] : text[(point + 1)..];
        return
            !fraction.ContainsAnyExceptInRange('0', '9')
            && BigInteger.TryParse(
                string.Concat(point < 0 ? text : text[..point], fraction),
                NumberStyles.AllowLeadingSign,
                CultureInfo.InvariantCulture,
                out BigInteger digits
            )
            ? new ExactNumber(digits, fraction.Length - exponent)
            : null;
    }

    /// <summary>Rounds half away from zero, as SQL does.</summary>
    public ExactNumber WithScale(int scale)
    {
        if (scale >= Scale)
            return new(Digits * BigInteger.Pow(10, scale - Scale), scale);

        BigInteger unit = BigInteger.Pow(10, Scale - scale);
        return new((BigInteger.Abs(Digits) + (unit / 2)) / unit * Digits.Sign, scale);
    }

    public ExactNumber WithoutTrailingZeros()
    {
        if (Digits.IsZero)
            return default;

        string text = Digits.ToString(CultureInfo.InvariantCulture);
        return WithScale(Scale - (text.Length - text.AsSpan().TrimEnd('0').Length));
    }

    /// <summary>The number as a <see cref="decimal"/> if that keeps every digit, and otherwise as text.</summary>
    public object ToValue()
    {
        string text = ToString();
        return
            decimal.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out decimal number)
            && number.ToString(CultureInfo.InvariantCulture) == text
            ? number
            : text;
    }

    public int CompareTo(ExactNumber other)
    {
        int scale = Math.Max(Scale, other.Scale);
        return WithScale(scale).Digits.CompareTo(other.WithScale(scale).Digits);
    }

    public override string ToString()
    {
        if (Scale <= 0)
            return WithScale(0).Digits.ToString(CultureInfo.InvariantCulture);

        string digits = BigInteger.Abs(Digits).ToString(CultureInfo.InvariantCulture).PadLeft(Scale + 1, '0');
        return $"{(Digits.Sign < 0 ? "-" : "")}{digits[..^Scale]}.{digits[^Scale..]}";
    }
}
