using System.Globalization;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.Catalog;
using SyncEngine.Cli.Commands;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Init;

/// <summary>
/// The results of running <c>check</c> and <c>preview</c> on a domain that <c>init</c> has just written.
/// </summary>
/// <param name="Failure">Why the check or the preview failed, as when a server is down. Null if both ran.</param>
internal sealed partial record NewDomainCheck(CheckResult Result, JsonNode? Sample, string? Failure)
{
    private const int SampledEntities = 20;

    /// <summary>Null if the target is tables, or the source is empty.</summary>
    public DocumentSizes? DocumentSizes { get; private init; }

    private IEnumerable<Problem> Errors => Result.Problems.Where(problem => problem.IsError);

    /// <summary>The source's errors whose suggested fix is not a SQL statement.</summary>
    public IEnumerable<Problem> ErrorsWithoutSql =>
        Errors.Where(problem => !SqlStatement().IsMatch(problem.Fix) && !IsOfTarget(problem));

    public IEnumerable<Problem> SourceErrors => Errors.Where(problem => !IsOfTarget(problem));

    /// <summary>The first of the source's errors that concerns more than one discovered table.</summary>
    public Problem? LogObstacle => SourceErrors.FirstOrDefault(problem => problem.Table is null);

    public IEnumerable<Problem> TimeZoneProblems =>
        Result.Problems.Where(problem => problem.Message.Contains("\"time_zone\"", StringComparison.Ordinal));

    /// <summary>The target's errors that creating or altering its tables would not fix.</summary>
    public IEnumerable<Problem> TargetErrors =>
        Errors.Where(problem =>
            IsOfTarget(problem) && !problem.Fix.Contains("manage_tables", StringComparison.Ordinal)
        );

    public int AdvisedIndexes =>
        Result.Problems.Count(problem => problem.Fix.StartsWith("Run: CREATE INDEX", StringComparison.Ordinal));

    /// <summary>
    /// The name of the publication that a DBA has to create, or null if the engine's role can create its own.
    /// </summary>
    public string? Publication =>
        Errors
            .Select(problem => PublicationName().Match(problem.Fix))
            .FirstOrDefault(match => match.Success)
            ?.Groups["name"]
            .Value;

    public static async Task<NewDomainCheck> RunAsync(
        Engine engine,
        DomainFolder folder,
        bool takesSample,
        CancellationToken cancel
    )
    {
        DomainFiles files = engine.Project.Read(folder);
        var check = new NewDomainCheck(new(files.Problems, []), null, null);
        try
        {
            check = check with { Result = await engine.InspectorOf(files).CheckAsync(cancel) };
            if (
                !takesSample
                || await engine.PreviewerOf(files).PreviewAsync(null, cancel, SampledEntities)
                    is not [var first, ..] previews
            )
                return check;

            return check with
            {
                Sample = PreviewCommand.ContentOf(first),
                Failure = first.Error,
                DocumentSizes = DocumentSizes.Measure(previews),
            };
        }
        catch (ConfigurationException)
        {
            return check;
        }
        catch (SyncException error)
        {
            return check with { Failure = error.WithCode() };
        }
    }

    /// <summary>
    /// The statements that a DBA has to run in the source. <c>check</c> leaves a table out of the publication until the
    /// table has a replica identity. So here the replica identities come first, and the publication lists every table.
    /// </summary>
    /// <param name="tables">Null if they are discovered. A table that the log cannot follow then stays out of the publication.</param>
    public List<string> DbaStatements(IEnumerable<TableInfo>? tables)
    {
        string all = string.Join(", ", (tables ?? []).Select(table => $"ONLY {table.Sql}"));
        return
        [
            .. SourceErrors
                .SelectMany(problem => SqlStatement().Matches(problem.Fix).Select(statement => statement.Value))
                .Distinct()
                .OrderBy(statement => statement.Contains(" PUBLICATION ", StringComparison.Ordinal))
                .Select(statement =>
                    tables is null
                        ? statement
                        : CreatePublication().Replace(statement, match => match.Groups["start"].Value + all)
                ),
        ];
    }

    /// <summary>
    /// The members of the sample entity whose names look like secrets. This finds secrets inside JSON columns, which
    /// the catalog does not describe.
    /// </summary>
    public List<string> ListSecretMembers() => [.. SecretMembersOf(Sample).Distinct()];

    private static IEnumerable<string> SecretMembersOf(JsonNode? node) =>
        node switch
        {
            JsonArray items => items.SelectMany(SecretMembersOf),
            JsonObject members => members.SelectMany(member =>
                member.Value?.GetValueKind() == JsonValueKind.String
                && SecretColumns.IsSecretName(member.Key)
                && !DateTime.TryParse((string?)member.Value, CultureInfo.InvariantCulture, out _)
                    ? [member.Key]
                    : SecretMembersOf(member.Value).Select(inner => $"{member.Key}.{inner}")
            ),
            _ => [],
        };

    private static bool IsOfTarget(Problem problem) =>
        problem.Place.File.EndsWith("target.json", StringComparison.Ordinal);

    [GeneratedRegex(@"\b(ALTER|CREATE|GRANT) [A-Z][^;]*;")]
    private static partial Regex SqlStatement();

    [GeneratedRegex("""(?<start>CREATE PUBLICATION "[^"]+" FOR TABLE ).*?(?=( WITH \(.*)?;)""")]
    private static partial Regex CreatePublication();

    [GeneratedRegex("""Set "publication": "(?<name>[^"]+)" in""")]
    private static partial Regex PublicationName();
}
