using System.Data.Common;
using Oracle.ManagedDataAccess.Client;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Sql.Connections;

[assembly: SyncEngine.Oracle.OracleDriver]

namespace SyncEngine.Oracle;

/// <summary>Registers the Oracle driver, and reads a connection's settings.</summary>
internal sealed class OracleDriverAttribute : DriverAttribute
{
    public override IConnector? Connect(SettingsSection connection, DriverContext context)
    {
        OracleConnectionStringBuilder settings;
        try
        {
            settings = new(connection.Text("ConnectionString") ?? "");
        }
        catch (Exception error) when (error is ArgumentException or OracleException)
        {
            connection.Error(
                "ConnectionString",
                "This is not an Oracle connection string.",
                "Write Data Source=erp:1521/ERP;User Id=sync."
            );
            return null;
        }

        settings.DataSource = OracleAddress.Read(connection, settings.DataSource);
        ReadNetworkSettings(connection, settings);
        settings.UserID = connection.Text("Username") ?? settings.UserID;
        settings.Password = connection.Text("Password") ?? settings.Password;
        if (string.IsNullOrEmpty(settings.DataSource))
            connection.Error(
                "Host",
                "The connection names no server.",
                "Give a \"ConnectionString\", or \"Host\" and \"Service_Name\"."
            );

        string? schema = connection.Text("Schema") is { } given ? OracleDatabase.Stored(given) : null;
        return new OracleDatabase(connection.Name, context, settings, schema, SessionSettings.Read(connection));
    }

    public override (string ConnectionString, string? Password) SplitPassword(string connectionString)
    {
        var settings = new DbConnectionStringBuilder { ConnectionString = connectionString };
        string? password = settings.TryGetValue("Password", out object? value) ? value.ToString() : null;
        settings.Remove("Password");
        settings.Remove("Proxy Password");
        return (settings.ConnectionString, password);
    }

    private static void ReadNetworkSettings(SettingsSection connection, OracleConnectionStringBuilder settings)
    {
        if (connection.FilePath("TnsAdmin") is { } folder)
            settings.TnsAdmin = folder;
        if (connection.Text("AllowedLogonVersion") is not { } text)
            return;

        // This ODP.NET setting applies to the whole process. It is the only way to set the version for Quartz's
        // connections too.
        if (Enum.TryParse($"Version{text.Trim()}", ignoreCase: true, out OracleAllowedLogonVersionClient version))
            OracleConfiguration.SqlNetAllowedLogonVersionClient = version;
        else
            connection.Error("AllowedLogonVersion", "This is not a logon version.", "Write 8, 9, 10, 11, 12 or 12a.");
    }
}
