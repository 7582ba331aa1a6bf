using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using System.Reflection;
using System.Text.RegularExpressions;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>
/// Turns an exception from a transform into a <see cref="SyncException"/> of the right category. The exception's own
/// message may quote a row, so it goes only to the error table.
/// </summary>
internal static class TransformErrors
{
    public static SyncException OfEntity(object transform, Exception error) =>
        new(
            Fault.Data,
            MessageCode.TransformFailed,
            Describe(transform, error) + (StatusOf(error) is int status ? $", for the status {status}" : "")
        )
        {
            Detail = $": {error.Message}",
        };

    /// <summary>
    /// Classifies an exception from a batch transform. If the service that it calls is down or refuses the credentials,
    /// no entity is blamed.
    /// </summary>
    public static SyncException OfBatch(object transform, Exception error)
    {
        for (Exception? cause = error; cause is not null; cause = cause.InnerException)
        {
            int? status = StatusOf(cause);
            if (status is 401 or 403)
                return new(
                    Fault.Denied,
                    $"{Describe(transform, error)}: its service answered {status}. Check its key."
                );
            if (status is 408 or 429 or >= 500)
                return new(Fault.Transient, $"{Describe(transform, error)}: its service answered {status}.");
            if (IsUnreachable(cause))
                return new(
                    Fault.Transient,
                    $"{Describe(transform, error)}: its service cannot be reached, or did not answer in time."
                );
        }

        return OfEntity(transform, error);
    }

    private static bool IsUnreachable(Exception error) =>
        error
            is SocketException
                or HttpIOException
                or OperationCanceledException
                or (TimeoutException and not RegexMatchTimeoutException)
                or HttpRequestException { HttpRequestError: not HttpRequestError.Unknown };

    /// <summary>
    /// The HTTP status in an exception, or null. Client libraries define their own exception types, so the property is
    /// found by name.
    /// </summary>
    private static int? StatusOf(Exception error) =>
        error
            .GetType()
            .GetProperties()
            .Where(property => property.Name is "StatusCode" or "Status")
            .Select(property => StatusIn(error, property))
            .FirstOrDefault(status => status is not null);

    private static int? StatusIn(Exception error, PropertyInfo property)
    {
        try
        {
            return property.GetValue(error) switch
            {
                HttpStatusCode status => (int)status,
                int status and >= 100 and < 600 => status,
                Enum grpc => grpc.ToString() switch
                {
                    "Unauthenticated" => 401,
                    "PermissionDenied" => 403,
                    "ResourceExhausted" => 429,
                    "Unavailable" => 503,
                    "DeadlineExceeded" => 504,
                    _ => null,
                },
                _ => null,
            };
        }
        catch (TargetInvocationException)
        {
            return null;
        }
    }

    private static string Describe(object transform, Exception error)
    {
        StackFrame? frame = new StackTrace(error, fNeedFileInfo: true)
            .GetFrames()
            .FirstOrDefault(frame => frame.GetMethod()?.Module == transform.GetType().Module);
        string place = frame?.GetFileName() is { } file
            ? $" at {Path.GetFileName(file)}:{frame.GetFileLineNumber()}"
            : "";
        return $"Transform {transform.GetType().Name} threw {error.GetType().Name}{place}";
    }
}
