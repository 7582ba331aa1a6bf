namespace SyncEngine.Telemetry;

/// <summary>A number with its noun, for messages.</summary>
internal static class Plural
{
    public static string Of(long number, string noun) => $"{number:N0} {noun}{(number == 1 ? "" : "s")}";

    public static string Entities(long number) => number == 1 ? "1 entity" : $"{number:N0} entities";
}
