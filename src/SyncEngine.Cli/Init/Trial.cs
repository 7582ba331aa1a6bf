using System.Globalization;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.Catalog;
using SyncEngine.Cli.Commands;
using SyncEngine.Cli.Init.Guessing;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Init;

/// <summary>What <c>check</c> and <c>preview</c> say of a domain that has just been written.</summary>
/// <param name="Obstacle">Why they could not be asked; null if they could.</param>
internal sealed partial record Trial(CheckResult Checkup, JsonNode? Sample, string? Obstacle)
{
    private IEnumerable<Problem> Errors => Checkup.Problems.Where(problem => problem.Severity != Severity.Warning);

    /// <summary>The errors of the source that no statement mends.</summary>
    public IEnumerable<Problem> Unmendable =>
        Errors.Where(problem => !Statement().IsMatch(problem.Fix) && !IsOfTarget(problem));

    public IEnumerable<Problem> SourceErrors => Errors.Where(problem => !IsOfTarget(problem));

    public IEnumerable<Problem> ZoneDoubts =>
        Checkup.Problems.Where(problem => problem.Message.Contains("\"time_zone\"", StringComparison.Ordinal));

    /// <summary>The errors of the target that its DDL does not mend.</summary>
    public IEnumerable<Problem> TargetErrors =>
        Errors.Where(problem =>
            IsOfTarget(problem) && !problem.Fix.Contains("manage_tables", StringComparison.Ordinal)
        );

    public int AdvisedIndexes =>
        Checkup.Problems.Count(problem => problem.Fix.StartsWith("Run: CREATE INDEX", StringComparison.Ordinal));

    /// <summary>The publication that a DBA is asked to make; null if the role can make its own.</summary>
    public string? Publication =>
        Errors
            .Select(problem => Creation().Match(problem.Fix))
            .FirstOrDefault(match => match.Success)
            ?.Groups["name"]
            .Value;

    public static async Task<Trial> RunAsync(
        Engine engine,
        DomainFolder folder,
        bool takesSample,
        CancellationToken cancel
    )
    {
        DomainFiles files = engine.Project.Read(folder);
        var trial = new Trial(new(files.Problems, []), null, null);
        try
        {
            trial = trial with { Checkup = await engine.InspectorOf(files).CheckAsync(cancel) };
            if (takesSample && await engine.PreviewerOf(files).PreviewAsync(null, cancel) is [var first, ..])
                trial = trial with { Sample = PreviewCommand.ContentOf(first), Obstacle = first.Error };
            return trial;
        }
        catch (ConfigurationException)
        {
            return trial;
        }
        catch (SyncException error)
        {
            return trial with { Obstacle = error.Message };
        }
    }

    /// <summary>
    /// All that a DBA has to run in the source. <c>check</c> leaves a table out of the publication until it has its replica
    /// identity, so here the identities come first, and the publication has every table.
    /// </summary>
    public List<string> DbaStatements(IEnumerable<TableInfo> tables)
    {
        string all = string.Join(", ", tables.Select(table => $"ONLY {table.Sql}"));
        return
        [
            .. SourceErrors
                .SelectMany(problem => Statement().Matches(problem.Fix).Select(statement => statement.Value))
                .Distinct()
                .OrderBy(Creation().IsMatch)
                .Select(statement => Creation().Replace(statement, match => match.Groups["start"].Value + all)),
        ];
    }

    /// <summary>No catalog tells the names inside a JSON column, but the sample does.</summary>
    public List<string> ListSecretMembers() => [.. SecretMembersOf(Sample).Distinct()];

    private static IEnumerable<string> SecretMembersOf(JsonNode? node) =>
        node switch
        {
            JsonArray items => items.SelectMany(SecretMembersOf),
            JsonObject members => members.SelectMany(member =>
                member.Value?.GetValueKind() == JsonValueKind.String
                && ColumnGuesses.IsSecretName(member.Key)
                && !DateTime.TryParse((string?)member.Value, CultureInfo.InvariantCulture, out _)
                    ? [member.Key]
                    : SecretMembersOf(member.Value).Select(inner => $"{member.Key}.{inner}")
            ),
            _ => [],
        };

    private static bool IsOfTarget(Problem problem) =>
        problem.Place.File.EndsWith("target.json", StringComparison.Ordinal);

    [GeneratedRegex(@"\b(ALTER|CREATE|GRANT) [A-Z][^;]*;")]
    private static partial Regex Statement();

    [GeneratedRegex("""(?<start>CREATE PUBLICATION "(?<name>[^"]+)" FOR TABLE ).*?(?=( WITH \(.*)?;)""")]
    private static partial Regex Creation();
}
