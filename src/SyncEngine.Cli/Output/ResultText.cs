using System.Text.RegularExpressions;
using SyncEngine.Binding;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli.Output;

/// <summary>Formats the results of <c>run</c>, <c>backfill</c> and <c>verify</c> as text for the terminal.</summary>
internal static partial class ResultText
{
    /// <summary>
    /// Replaces control characters with spaces. Keys and error messages come from data, and must not send escape
    /// sequences to the terminal.
    /// </summary>
    public static string Printable(string? text) =>
        string.Concat((text ?? "").Select(letter => char.IsControl(letter) ? ' ' : letter));

    public static void Write(Terminal terminal, DomainResult result, bool json)
    {
        if (result.Error is { } error)
            terminal.Error.WriteLine(
                error.Contains('\n')
                    ? $"{result.Domain}:\n  {error.Replace("\n", "\n  ")}"
                    : $"{result.Domain}: {error}"
            );
        if (json)
            return;

        terminal.Print(result is VerifyResult verified ? Lines(verified) : Lines((RunResult)result));
        if (result.OpenErrors > 0)
            terminal.Out.WriteLine(
                $"  {result.OpenErrors:N0} in the error table; see `syncengine errors list {result.Domain}`."
            );
    }

    private static IEnumerable<string> Lines(RunResult result) =>
        result switch
        {
            { Preview: { } preview } =>
            [
                $"{result.Domain}: dry run; {preview.Inserts:N0} to insert, {preview.Changes:N0} to change, {preview.Deletes:N0} to delete, {preview.Failures:N0} bound to fail"
                    + (preview.TextsToEmbed > 0 ? $"; texts to embed: {preview.TextsToEmbed:N0}" : ""),
                .. preview.Entities.SelectMany(entity =>
                    entity
                        .Fields.Select(field =>
                            $"      {field.Field}: {field.Target ?? "(none)"} -> {field.Source ?? "(none)"}"
                        )
                        .Prepend(Line(entity, ""))
                ),
                .. Rest(
                    preview.Inserts + preview.Changes + preview.Deletes + preview.Failures - preview.Entities.Count
                ),
            ],
            { Status: SyncStatus.Completed } or { Written: > 0 } =>
            [
                $"{result.Domain}: {result.Status}; {result.Written:N0} written{(result.Unchanged > 0 ? $" ({result.Unchanged:N0} of them unchanged)" : "")}, {result.Deleted:N0} deleted, {result.Failed:N0} failed",
            ],
            _ => [$"{result.Domain}: {result.Status}"],
        };

    private static IEnumerable<string> Lines(VerifyResult result) =>
        result is { Status: not SyncStatus.Completed, Checked: 0, Extra: 0 }
            ? [$"{result.Domain}: {result.Status}"]
            :
            [
                $"{result.Domain}: {result.Status}; {result.Checked:N0} checked, {result.Missing:N0} missing, {result.Different:N0} different, {result.Extra:N0} extra, {result.Repaired:N0} repaired"
                    + (result.Changing > 0 ? $"; {result.Changing:N0} changed meanwhile" : ""),
                .. result.Samples.Select(entity => Line(entity, FieldsOf(entity))),
                .. Rest(result.Missing + result.Different + result.Extra - result.Samples.Count),
            ];

    /// <summary>
    /// Lists as many of the differing fields as fit on a line. A field that differs in several rows is named once.
    /// <c>--json</c> lists them all.
    /// </summary>
    private static string FieldsOf(EntityDifference entity)
    {
        const int Width = 100;
        string[] names =
        [
            .. entity
                .Fields.GroupBy(field => RowIndex().Replace(field.Field, "[]"))
                .Select(alike => alike.Count() == 1 ? alike.First().Field : alike.Key),
        ];
        int room = Width - Line(entity, "").Length;
        string[] shown = [.. names.TakeWhile((name, i) => (room -= name.Length + 2) >= 0 || i == 0)];
        string rest = shown.Length < names.Length ? $" and {names.Length - shown.Length} more" : "";
        return names.Length == 0 ? "" : $": {string.Join(", ", shown)}{rest}";
    }

    [GeneratedRegex(@"\[[^\]]*\]")]
    private static partial Regex RowIndex();

    private static string Line(EntityDifference entity, string fields) =>
        $"  {entity.Kind} {entity.Key}{fields}{(entity.Error is null ? "" : $": {entity.Error}")}";

    private static IEnumerable<string> Rest(long count) => count > 0 ? [$"  and {count:N0} more"] : [];

    /// <summary>
    /// One line for each table, saying how its inserts, updates and deletes are detected. In a long list that is not
    /// verbose, the tables with the same detection share a line.
    /// </summary>
    public static IEnumerable<string> CoverageLines(IReadOnlyList<TableCoverage> coverage, bool isVerbose = true)
    {
        const int MaxListed = 8;
        if (!isVerbose && coverage.Count > MaxListed)
            coverage =
            [
                .. from table in coverage
                group table by table with
                {
                    Table = "",
                } into alike
                select alike.Count() == 1
                    ? alike.First()
                    : alike.Key with
                    {
                        Table = Plural.Of(alike.Count(), "table"),
                    },
            ];

        int width = coverage.Select(table => table.Table.Length).DefaultIfEmpty().Max();
        return coverage.Select(table =>
            $"{table.Table.PadRight(width)}  inserts: {table.Inserts}, updates: {table.Updates}, deletes: {table.Deletes}"
        );
    }
}
