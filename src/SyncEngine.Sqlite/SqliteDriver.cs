using Microsoft.Data.Sqlite;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Sql.Connections;

[assembly: SyncEngine.Sqlite.SqliteDriver]

namespace SyncEngine.Sqlite;

/// <summary>Registers the SQLite driver, and reads a connection's settings.</summary>
internal sealed class SqliteDriverAttribute : DriverAttribute
{
    public override IConnector? Connect(SettingsSection connection, DriverContext context)
    {
        (string? text, string? file) = (connection.Text("ConnectionString"), connection.Text("Database"));
        connection.Text("Schema");
        var session = SessionSettings.Read(connection);
        SqliteConnectionStringBuilder builder;
        try
        {
            builder = text is null || text.Contains('=') ? new(text) : new() { DataSource = text };
        }
        catch (Exception error) when (error is ArgumentException or FormatException)
        {
            connection.Error(
                "ConnectionString",
                "This is not a SQLite connection string.",
                "Write it as Data Source=shop.db."
            );
            return null;
        }

        if ((file ?? builder.DataSource) is "" or ":memory:" || builder.Mode == SqliteOpenMode.Memory)
        {
            connection.Error(
                "Database",
                "The connection names no file.",
                "Give \"Database\": \"shop.db\", or a \"ConnectionString\"."
            );
            return null;
        }

        builder.DataSource = Path.GetFullPath(file ?? builder.DataSource, connection.BaseFolder);
        builder.ForeignKeys ??= true;
        builder.DefaultTimeout = (int)context.Settings.Timeout.TotalSeconds;
        return new SqliteDatabase(connection.Name, context, builder, session);
    }
}
