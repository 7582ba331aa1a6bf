using System.Data.Common;
using System.Text.RegularExpressions;
using SyncEngine.Configuration;
using SyncEngine.Connections;

namespace SyncEngine.Cli.Init;

/// <summary>
/// A connection given to <c>init</c> (a URL, a connection string or a file's path), parsed into its type, its setting
/// and its password.
/// </summary>
/// <param name="Setting">
/// The name of the setting for <paramref name="Value"/>: <c>Url</c> or <c>ConnectionString</c>. The value has no
/// password in it.
/// </param>
internal sealed partial record ConnectionText(string Type, string Setting, string Value, string? Password)
{
    /// <param name="home">The settings' folder. A SQLite file's path is stored relative to it.</param>
    /// <exception cref="ConfigurationException">
    /// The text is in no known form. The message never quotes the text, which may hold a password.
    /// </exception>
    public static ConnectionText Parse(string text, string option, string home)
    {
        try
        {
            return Read(text.Trim(), home);
        }
        catch (Exception error)
            when (error
                    is ArgumentException
                        or FormatException
                        or InvalidCastException
                        or KeyNotFoundException
                        or OverflowException
            )
        {
            throw UsageError.Of(
                option,
                "This is not a connection string.",
                "Write postgres://user@host/database, Host=…;Database=…, user/password@host:1521/service, a SQLite file, or http://host:9200."
            );
        }
    }

    private static ConnectionText Read(string text, string home)
    {
        if (File.Exists(text))
            return OfFile(text, home);
        if (PostgresPattern().Match(text) is { Success: true } postgres)
            return OfDriver("postgres", text[postgres.Groups["jdbc"].Length..]);
        if (
            text.StartsWith("http://", StringComparison.OrdinalIgnoreCase)
            || text.StartsWith("https://", StringComparison.OrdinalIgnoreCase)
        )
            return OfUrl(text);
        if (HostAndPort().IsMatch(text))
            return OfUrl($"http://{text}");
        if (OraclePattern().IsMatch(text))
            return OfDriver("oracle", text);
        if (EasyConnect().Match(text) is { Success: true } easy)
            return OfEasyConnect(easy);
        if (SqliteUrl().Match(text) is { Success: true } url)
            return OfFile(url.Groups["path"].Value, home);
        if (text.Contains('='))
            return SqlitePattern().IsMatch(text) ? OfDriver("sqlite", text) : throw new FormatException();

        // The text is taken as a new SQLite file, unless it looks like a mistyped address. That could hold a password,
        // which would then be printed as part of the file's name.
        return text.Contains('@') || text.IndexOf(':') > 1 || text == ""
            ? throw new FormatException()
            : OfFile(text, home);
    }

    private static ConnectionText OfFile(string path, string home) =>
        new(
            "sqlite",
            "ConnectionString",
            new DbConnectionStringBuilder
            {
                ["Data Source"] = Path.GetRelativePath(home, Path.GetFullPath(path)),
            }.ConnectionString,
            null
        );

    private static ConnectionText OfUrl(string text) =>
        new(
            "opensearch",
            "Url",
            new UriBuilder(text) { Password = "" }.Uri.AbsoluteUri.TrimEnd('/'),
            Uri.UnescapeDataString(new UriBuilder(text).Password)
        );

    private static ConnectionText OfDriver(string type, string text)
    {
        (string stored, string? password) = ConnectorRegistry.DriverOf(type).SplitPassword(text);
        return new(type, "ConnectionString", stored, password);
    }

    private static ConnectionText OfEasyConnect(Match match)
    {
        var settings = new DbConnectionStringBuilder
        {
            ["Data Source"] = match.Groups["address"].Value,
            ["User Id"] = match.Groups["user"].Value,
        };
        return new("oracle", "ConnectionString", settings.ConnectionString, match.Groups["password"].Value.Trim('"'));
    }

    [GeneratedRegex(
        @"^(?<jdbc>jdbc:)?postgres(ql)?://|(^|[;\s])(host|server|dbname)\s*=(?!.*\)\s*\()",
        RegexOptions.IgnoreCase
    )]
    private static partial Regex PostgresPattern();

    /// <summary>
    /// Matches <c>host:port</c>, which is taken as OpenSearch. The usual ports of PostgreSQL and Oracle do not match.
    /// </summary>
    [GeneratedRegex(@"^([\w.-]+|\[[0-9a-f:]+\]):(?!(5432|1521)\b)\d{2,5}/?$", RegexOptions.IgnoreCase)]
    private static partial Regex HostAndPort();

    [GeneratedRegex(@"(^|;)\s*user id\s*=", RegexOptions.IgnoreCase)]
    private static partial Regex OraclePattern();

    /// <summary>
    /// Matches Oracle's Easy Connect form, as in SQL*Plus and JDBC: <c>user/password@host:port/service</c>.
    /// </summary>
    [GeneratedRegex(@"^(jdbc:oracle:thin:)?(?<user>[\w$#]+)(/(?<password>.*)|(?=@.*:1521/))@(//)?(?<address>[^@\s]+)$")]
    private static partial Regex EasyConnect();

    [GeneratedRegex(@"^(sqlite3?:(///|//)?|file:(//)?)(?<path>[^?]+)")]
    private static partial Regex SqliteUrl();

    [GeneratedRegex(@"^(?!.*\b(password|pwd)\s*=).*\b(data ?source|filename)\s*=", RegexOptions.IgnoreCase)]
    private static partial Regex SqlitePattern();
}
