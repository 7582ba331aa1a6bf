using SyncEngine.Telemetry;

namespace SyncEngine.Configuration;

/// <summary>
/// Where a configuration problem is: a file (or a command-line option), a line, and the path of a setting.
/// </summary>
internal sealed record Place(string File, int Line = 0, string Path = "")
{
    public override string ToString() => File + (Line > 0 ? $":{Line}" : "") + (Path == "" ? "" : $" {Path}");
}

/// <summary>A name or other text from a user's file, with its location for error messages.</summary>
internal sealed record LocatedName(string Text, Place Place)
{
    public override string ToString() => Text;
}

/// <summary>How serious a configuration problem is. Everything but a warning is an error.</summary>
internal enum Severity
{
    Warning,
    Error,

    /// <summary>An error that is fixed by granting a database privilege, not by editing a file.</summary>
    MissingRight,
}

/// <summary>An error or warning about the configuration, with its location and a suggested fix.</summary>
internal sealed record Problem(Severity Severity, MessageCode Code, Place Place, string Message, string Fix)
{
    /// <summary>
    /// Whether every run logs this warning too, and not only <c>check</c>, because the cause may change what is
    /// written.
    /// </summary>
    public bool ShowsInRuns { get; init; }

    /// <summary>The discovered table that this problem concerns alone; otherwise null.</summary>
    public string? Table { get; init; }

    public bool IsError => Severity != Severity.Warning;

    public CodedMessage ToMessage() => new(Code, $"{Place}: {Message} {Fix}".TrimEnd());

    public override string ToString() => ToMessage().ToString();
}

/// <summary>Thrown when the settings, a domain's files or the command line have errors.</summary>
internal sealed class ConfigurationException(IReadOnlyList<Problem> problems)
    : Exception(string.Join('\n', problems.Where(problem => problem.IsError)))
{
    public ConfigurationException(MessageCode code, Place place, string message, string fix)
        : this([new Problem(Severity.Error, code, place, message, fix)]) { }

    public IReadOnlyList<Problem> Problems { get; } = problems;
}

/// <summary>A statement that the target's tables need.</summary>
/// <param name="Table">The discovered table that needs it; otherwise null.</param>
internal sealed record DdlStatement(string Sql, string? Table)
{
    public string FirstLine => Sql.Split('\n')[0].TrimEnd('(', ' ');
}

/// <summary>Collects configuration errors and warnings, so that a user sees them all at once.</summary>
internal sealed class Problems
{
    private readonly List<Problem> _all = [];
    private readonly List<DdlStatement> _ddl = [];

    public IReadOnlyList<Problem> All => _all;

    /// <summary>The DDL statements that would make the target's tables fit their source.</summary>
    public IReadOnlyList<DdlStatement> Ddl => _ddl;

    /// <summary>
    /// The discovered table that is being checked. The problems and statements that are added meanwhile concern only that table.
    /// </summary>
    public string? Table { get; set; }

    public int ErrorCount { get; private set; }

    public static string Suggest(string name, IEnumerable<string> known)
    {
        string[] candidates = [.. known.Distinct()];
        if (candidates.Length == 0)
            return "None is defined.";

        string wanted = name[..Math.Min(name.Length, 200)].ToLowerInvariant();
        string nearest = candidates.MinBy(candidate => Distance(wanted, candidate.ToLowerInvariant()))!;
        return Distance(wanted, nearest.ToLowerInvariant()) <= Math.Max(2, wanted.Length / 3)
            ? $"Did you mean \"{nearest}\"?"
            : $"Use one of: {string.Join(", ", candidates.Take(30))}{(candidates.Length > 30 ? ", …" : ".")}";
    }

    /// <summary>The items with exactly this name, or else those that differ from it only in case.</summary>
    public static List<T> Matches<T>(string name, IEnumerable<T> items, Func<T, string> nameOf)
    {
        List<T> matches = [.. items.Where(item => nameOf(item).Equals(name, StringComparison.OrdinalIgnoreCase))];
        return matches.FindAll(item => nameOf(item) == name) is [_, ..] exact ? exact : matches;
    }

    public void Add(Problem problem)
    {
        problem = problem with { Table = problem.Table ?? Table };
        if (_all.Contains(problem))
            return;

        _all.Add(problem);
        ErrorCount += problem.IsError ? 1 : 0;
    }

    public void AddDdl(IEnumerable<string> statements) =>
        AddDdl(statements.Select(sql => new DdlStatement(sql, Table)));

    public void AddDdl(IEnumerable<DdlStatement> statements) =>
        _ddl.AddRange(statements.Where(statement => !_ddl.Contains(statement)));

    /// <summary>Adds the problems and the statements of another list.</summary>
    public void AddAll(Problems other)
    {
        other._all.ForEach(Add);
        AddDdl(other._ddl);
    }

    public void Error(MessageCode code, Place place, string message, string fix) =>
        Add(new(Severity.Error, code, place, message, fix));

    public void Warn(MessageCode code, Place place, string message, string fix) =>
        Add(new(Severity.Warning, code, place, message, fix));

    public void Warn(Place place, CodedMessage warning) => Warn(warning.Code, place, warning.Text, "");

    /// <summary>Adds a warning that every run logs too. See <see cref="Problem.ShowsInRuns"/>.</summary>
    public void WarnInRuns(MessageCode code, Place place, string message, string fix) =>
        Add(new(Severity.Warning, code, place, message, fix) { ShowsInRuns = true });

    /// <summary>
    /// Finds the one item that has this name. If none or several match, reports an error and returns null.
    /// </summary>
    /// <param name="what">Completes "… is not", as in "a column of orders".</param>
    public T? Resolve<T>(LocatedName name, IEnumerable<T> items, Func<T, string> nameOf, string what)
        where T : class
    {
        List<T> matches = Matches(name.Text, items, nameOf);
        if (matches.Count == 0)
            Error(
                MessageCode.UnknownName,
                name.Place,
                $"\"{name}\" is not {what}.",
                Suggest(name.Text, items.Select(nameOf))
            );
        else if (matches.Count > 1)
            Error(
                MessageCode.UnknownName,
                name.Place,
                $"\"{name}\" is ambiguous as {what}: {string.Join(", ", matches.Select(nameOf))}.",
                "Spell it exactly, or give each a name of its own."
            );
        return matches.Count == 1 ? matches[0] : null;
    }

    public void ThrowIfErrors()
    {
        if (ErrorCount > 0)
            throw new ConfigurationException([.. _all]);
    }

    public static int Distance(string left, string right)
    {
        int[] row = [.. Enumerable.Range(0, right.Length + 1)];
        for (int i = 1; i <= left.Length; i++)
        {
            int diagonal = row[0]++;
            for (int j = 1; j <= right.Length; j++)
                (diagonal, row[j]) = (
                    row[j],
                    Math.Min(Math.Min(row[j], row[j - 1]) + 1, diagonal + (left[i - 1] == right[j - 1] ? 0 : 1))
                );
        }

        return row[^1];
    }
}
