using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Support;

/// <summary>Reads what <c>check --json</c> says of the first domain.</summary>
public static class CheckOutput
{
    public static async Task<Outcome> Check(this Sandbox box, int exitCode = 0) =>
        (await box.Cli("check", "--json")).Expect(exitCode);

    public static List<string> Problems(this Outcome check) =>
        [
            .. check
                .Json["problems"]
                .AsArray()
                .Select(problem => $"{problem["severity"]}: {problem["message"]} {problem["fix"]}"),
        ];

    /// <summary>The one problem that holds all these words.</summary>
    public static string Says(this Outcome check, params string[] words)
    {
        string? found = check.Problems().Find(problem => words.All(problem.Contains));
        Assert.True(
            found is not null,
            $"No problem names {string.Join(" and ", words)}.\n{string.Join('\n', check.Problems())}"
        );
        return found;
    }

    /// <summary>The SQL that a problem advises.</summary>
    public static string Advice(this Outcome check, params string[] words) =>
        Regex.Match(check.Says(words), "[Rr]un: (.*;)").Groups[1].Value;

    /// <summary>Lines such as <c>tags log log log</c>, by name.</summary>
    public static List<string> Coverage(this JsonNode domain) =>
        [
            .. domain["coverage"]
                .AsArray()
                .Select(table =>
                    $"{table["table"]} {table["inserts"]} {table["updates"]} {table["deletes"]}".Replace("public.", "")
                )
                .Order(StringComparer.Ordinal),
        ];
}
