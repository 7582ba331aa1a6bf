using System.Globalization;

namespace SyncEngine.Cli.Output;

/// <summary>Writes a number of bytes for a person to read.</summary>
internal static class SizeText
{
    public static string Of(long bytes) =>
        bytes switch
        {
            < 1_000 => string.Create(CultureInfo.InvariantCulture, $"{bytes} bytes"),
            < 1_000_000 => string.Create(CultureInfo.InvariantCulture, $"{bytes / 1e3:0} kB"),
            _ => string.Create(CultureInfo.InvariantCulture, $"{bytes / 1e6:0.#} MB"),
        };
}
