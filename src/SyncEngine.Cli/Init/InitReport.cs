using System.Text.Json.Nodes;
using SyncEngine.Binding;
using SyncEngine.Cli.Output;

namespace SyncEngine.Cli.Init;

/// <summary>The result of <c>init</c>, as text or as <c>--json</c>.</summary>
/// <param name="Guesses">Notes on what <c>init</c> guessed or left out, for the user to review.</param>
/// <param name="Ddl">The statements that create the target's tables. Empty if the engine manages those tables.</param>
internal sealed record InitReport(
    string Domain,
    IReadOnlyList<string> Files,
    IReadOnlyList<string> Guesses,
    IReadOnlyList<string> Ddl,
    IReadOnlyList<string> PasswordVariables
)
{
    private const int CoverageShown = 12;
    private const int ItemsShown = 2;
    private const int SampleLines = 40;

    /// <summary>The statements that a DBA has to run in the source before the first run.</summary>
    public IReadOnlyList<string> SourceSql { get; init; } = [];

    public IReadOnlyList<TableCoverage> Coverage { get; init; } = [];

    public JsonNode? Sample { get; init; }

    public DocumentSizes? DocumentSizes { get; init; }

    public string ControlConnection { get; init; } = "";

    public string? ApiKeyFile { get; init; }

    internal string Folder { get; init; } = "";

    internal int AdvisedIndexes { get; init; }

    internal IEnumerable<string> Lines() =>
        [
            .. Section("To decide:", Guesses.Select(guess => $"- {guess}")),
            .. Section("First have a DBA run this in the source:", SourceSql),
            .. Section(
                "To make the target's tables fit the source, run this there (it is saved as target.sql), or set \"manage_tables\": true in target.json:",
                Ddl
            ),
            .. Section(
                "How changes are seen:",
                Shorten(ResultText.CoverageLines(Coverage), CoverageShown, "`syncengine check` lists them all")
            ),
            .. Section(
                "The first entity:",
                Sample is null
                    ? []
                    : Shorten(
                        JsonFormatter.Format(Sample, ItemsShown).Split('\n'),
                        SampleLines,
                        "`syncengine preview` shows it whole"
                    )
            ),
            .. When(DocumentSizes is not null, $"{DocumentSizes}"),
            $"Wrote {Folder}.",
            $"The first run creates its data_sync_* tables in the connection \"{ControlConnection}\". Set Sync:Control to keep them elsewhere.",
            .. When(
                AdvisedIndexes > 0,
                $"The source lacks {AdvisedIndexes} {(AdvisedIndexes == 1 ? "index" : "indexes")} that would speed it up; `syncengine check` prints the SQL."
            ),
            .. When(ApiKeyFile is not null, $"The console's API key is in {ApiKeyFile}."),
            .. PasswordVariables.Select(variable =>
                $"The password is in no file. Set it in the environment variable {variable}."
            ),
            $"Next: syncengine run {Domain}",
        ];

    private static string[] When(bool applies, string line) => applies ? [line] : [];

    private static string[] Section(string heading, IEnumerable<string> items) =>
        items.SelectMany(item => item.Split('\n')).ToList() is [_, ..] lines
            ? [heading, .. lines.Select(line => $"  {line}"), ""]
            : [];

    private static IEnumerable<string> Shorten(IEnumerable<string> lines, int most, string rest) =>
        lines.Count() > most ? lines.Take(most).Append($"… {rest}.") : lines;
}
