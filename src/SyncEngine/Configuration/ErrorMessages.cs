using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Configuration;

/// <summary>Turns an expected exception into the text that a user sees.</summary>
internal static class ErrorMessages
{
    /// <summary>The exception's message, beginning with its code. It is safe to log.</summary>
    public static string WithCode(this Exception error) =>
        error switch
        {
            // Each problem in the message has its code already.
            ConfigurationException => error.Message,
            SyncException known => new CodedMessage(known.Code, error.Message).ToString(),
            IOException or UnauthorizedAccessException => new CodedMessage(
                MessageCode.FileSystemError,
                error.Message
            ).ToString(),
            _ => new CodedMessage(MessageCode.ServerUnavailable, error.Message).ToString(),
        };
}
