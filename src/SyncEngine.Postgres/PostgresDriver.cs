using System.Text.RegularExpressions;
using System.Web;
using Npgsql;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Postgres.LogCapture;
using SyncEngine.Sql.Connections;

[assembly: SyncEngine.Postgres.PostgresDriver]

namespace SyncEngine.Postgres;

/// <summary>
/// Registers the PostgreSQL driver, and reads a connection's settings. It accepts Npgsql's format, libpq's and URLs.
/// </summary>
internal sealed partial class PostgresDriverAttribute : DriverAttribute
{
    /// <summary>Maps libpq's keywords to Npgsql's, where they differ.</summary>
    private static readonly Dictionary<string, string> UrlKeywords = new()
    {
        ["user"] = "Username",
        ["dbname"] = "Database",
        ["sslrootcert"] = "Root Certificate",
        ["sslcert"] = "SSL Certificate",
        ["sslkey"] = "SSL Key",
        ["connect_timeout"] = "Timeout",
        ["application_name"] = "Application Name",
        ["target_session_attrs"] = "Target Session Attributes",
        ["channel_binding"] = "Channel Binding",
    };

    /// <summary>Keywords in Prisma's URLs that configure Prisma's own pool, and mean nothing to the server.</summary>
    private static readonly string[] IgnoredKeywords =
    [
        "connection_limit",
        "pool_timeout",
        "pgbouncer",
        "socket_timeout",
        "statement_cache_size",
    ];

    private static readonly string[] PoolKeywords =
    [
        "Connection Idle Lifetime",
        "Connection Pruning Interval",
        "Minimum Pool Size",
    ];

    public override IConnector? Connect(SettingsSection connection, DriverContext context)
    {
        NpgsqlConnectionStringBuilder settings;
        try
        {
            settings = Parse(connection.Text("ConnectionString")?.Trim() ?? "");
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
            // Npgsql's own message is not shown, because it can quote the password.
            connection.Error(
                "ConnectionString",
                "This is not a PostgreSQL connection string.",
                "Write Host=db;Database=shop;Username=sync, or postgres://sync@db/shop with special characters %-encoded."
            );
            return null;
        }

        settings.Host = connection.Text("Host") ?? settings.Host;
        settings.Port = connection.Integer("Port", 1, 65535) ?? settings.Port;
        settings.Database = connection.Text("Database") ?? connection.Text("Service_Name") ?? settings.Database;
        settings.Username = connection.Text("Username") ?? settings.Username;
        settings.Password = connection.Text("Password") ?? settings.Password;
        if (string.IsNullOrEmpty(settings.Host))
            connection.Error(
                "Host",
                "The connection names no server.",
                "Give a \"ConnectionString\", or \"Host\" and \"Database\"."
            );

        // Prefer the primary: only it accepts writes, has the replication slots and shows the open transactions.
        if (settings.Host?.Contains(',') == true)
            settings.TargetSessionAttributes ??= "prefer-primary";
        settings.ApplicationName ??= "syncengine";
        settings.CommandTimeout = (int)context.Settings.Timeout.TotalSeconds;
        settings.TcpKeepAlive = true;
        settings.Multiplexing = settings.Enlist = settings.IncludeErrorDetail = false;

        // A reset would discard the session's settings and its staging tables, which are created only once.
        settings.NoResetOnClose = true;
        settings.ReadBufferSize = Math.Max(settings.ReadBufferSize, 128 * 1024);
        if (!settings.ShouldSerialize("GSS Encryption Mode"))
            settings.GssEncryptionMode = GssEncryptionMode.Disable;

        // Many streams that start together open many connections, which would otherwise stay for five minutes.
        var slots = new SlotSettings(
            connection,
            settings.Database ?? settings.Username,
            connection.Text("Schema"),
            context.Settings
        );
        if (slots.IsShared && !PoolKeywords.Any(settings.ShouldSerialize))
            (settings.ConnectionIdleLifetime, settings.ConnectionPruningInterval, settings.MinPoolSize) = (
                6,
                2,
                Math.Min(2, settings.MaxPoolSize)
            );
        return new PostgresDatabase(
            connection.Name,
            context,
            settings,
            connection.Text("Schema"),
            slots,
            SessionSettings.Read(connection)
        );
    }

    public override (string ConnectionString, string? Password) SplitPassword(string connectionString)
    {
        NpgsqlConnectionStringBuilder settings = Parse(connectionString);
        string? password = settings.Password;
        settings.Password = settings.SslPassword = null;
        return (settings.ToString(), password);
    }

    private static NpgsqlConnectionStringBuilder Parse(string text)
    {
        if (
            !text.StartsWith("postgres://", StringComparison.OrdinalIgnoreCase)
            && !text.StartsWith("postgresql://", StringComparison.OrdinalIgnoreCase)
        )
            return KeywordPairs().Match(text) is { Success: true } pairs ? FromPairs(pairs) : new(text);

        Match hosts = SeveralHosts().Match(text);
        var url = new Uri(hosts.Success ? hosts.Result("$`host$'") : text);
        string?[] user =
        [
            .. url.UserInfo.Split(':', 2).Select(part => part == "" ? null : Uri.UnescapeDataString(part)),
            null,
        ];
        var settings = new NpgsqlConnectionStringBuilder
        {
            Host = hosts.Success ? hosts.Value : url.IdnHost,
            Port = url.Port > 0 ? url.Port : NpgsqlConnection.DefaultPort,
            Database = url.AbsolutePath.Length > 1 ? Uri.UnescapeDataString(url.AbsolutePath[1..]) : null,
            Username = user[0],
            Password = user[1],
        };
        System.Collections.Specialized.NameValueCollection query = HttpUtility.ParseQueryString(
            url.Query.Replace("+", "%2B")
        );
        foreach (string name in query.AllKeys.OfType<string>())
            Set(settings, name, query[name]!);
        return settings;
    }

    private static NpgsqlConnectionStringBuilder FromPairs(Match pairs)
    {
        var settings = new NpgsqlConnectionStringBuilder();
        foreach ((Capture name, Capture value) in pairs.Groups["name"].Captures.Zip(pairs.Groups["value"].Captures))
            Set(settings, name.Value, Escape().Replace(value.Value, "$1"));
        return settings;
    }

    private static void Set(NpgsqlConnectionStringBuilder settings, string name, string value)
    {
        if (name == "schema")
            settings.SearchPath = $"\"{value.Replace("\"", "\"\"")}\"";
        else if (!IgnoredKeywords.Contains(name))
            settings[UrlKeywords.GetValueOrDefault(name, name)] = name == "sslmode" ? value.Replace("-", "") : value;
    }

    /// <summary>
    /// Matches libpq's format, <c>host=db dbname=shop</c>: two or more pairs, with no semicolon outside quotes.
    /// </summary>
    [GeneratedRegex(
        @"^\s*((?<name>[a-z_]+)\s*=\s*('(?<value>(\\.|[^'\\])*)'|(?<value>(\\.|[^\s;'\\])+))(\s+|$)){2,}$",
        RegexOptions.ExplicitCapture
    )]
    private static partial Regex KeywordPairs();

    [GeneratedRegex(@"\\(.)")]
    private static partial Regex Escape();

    [GeneratedRegex(@"(?<=^\w+://([^/?]*@)?)[^/?@,]+(,[^/?@,]+)+(?=[/?]|$)")]
    private static partial Regex SeveralHosts();
}
