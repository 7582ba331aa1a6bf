using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli;

/// <summary>Creates the exception for a wrong command-line argument, which ends the command with exit code 2.</summary>
internal static class UsageError
{
    /// <param name="where">The option or command that the message is about.</param>
    public static ConfigurationException Of(string where, string message, string fix) =>
        new(MessageCode.InvalidArgument, new(where), message, fix);
}
