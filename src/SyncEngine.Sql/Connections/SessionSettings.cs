using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Connections;

/// <summary>The settings that every kind of database takes for its sessions.</summary>
/// <param name="TimeZone">
/// The time zone of the target's timestamp columns that have no zone; null if it is not set.
/// </param>
internal sealed record SessionSettings(IReadOnlyList<string> OnConnect, TimeZoneInfo? TimeZone)
{
    public static readonly SessionSettings None = new([], null);

    public static SessionSettings Read(SettingsSection connection) =>
        new(
            [.. connection.Statements("OnConnect").Where(statement => !string.IsNullOrWhiteSpace(statement))],
            connection.Zone("TimeZone")
        );

    /// <summary>
    /// Runs the <c>OnConnect</c> statements. A refused statement fails the run, so that no entity is blamed for it. The
    /// error gives the statement's number and not its text, which may hold a password.
    /// </summary>
    public async Task RunOnConnectAsync(Func<string, Task> execute)
    {
        foreach ((int index, string statement) in OnConnect.Index())
        {
            try
            {
                await execute(statement);
            }
            catch (SyncException error) when (error.Fault != Fault.Transient)
            {
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.StatementRefused,
                    $"Statement {index + 1} of OnConnect was refused. {error.Message}"
                );
            }
        }
    }
}
