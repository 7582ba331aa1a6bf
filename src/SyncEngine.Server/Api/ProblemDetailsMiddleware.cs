using System.Text.Json;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Server.Api;

/// <summary>Refuses an HTTP request, with the status code and the message to send to the client.</summary>
internal class ApiException(int status, string message) : Exception(message)
{
    public int Status { get; } = status;

    public static ApiException BadRequest(string message) => new(StatusCodes.Status400BadRequest, message);

    public static ApiException Forbidden(string message) => new(StatusCodes.Status403Forbidden, message);

    public static ApiException NotForTokens() => Forbidden("A tenant's token only searches.");

    public static ApiException NotFound(string message) => new(StatusCodes.Status404NotFound, message);

    public static ApiException Conflict(string message) => new(StatusCodes.Status409Conflict, message);

    public static int InRange(int? value, string name, int fallback, int least, int most) =>
        (value ?? fallback) is var given && given >= least && given <= most
            ? given
            : throw BadRequest($"\"{name}\" takes {least} to {most}.");
}

/// <summary>Middleware that turns every exception and error status into a problem details reply (RFC 9457).</summary>
internal static class ProblemDetailsMiddleware
{
    public static IApplicationBuilder UseProblemDetails(this IApplicationBuilder app) =>
        app.Use(
            async (context, next) =>
            {
                context.Response.Headers.XContentTypeOptions = "nosniff";
                try
                {
                    await next(context);
                    if (context.Response is { HasStarted: false, StatusCode: >= 400, ContentType: null })
                        await ProblemOf(context.Response.StatusCode, detail: null).ExecuteAsync(context);
                }
                catch (Exception error)
                    when (!context.Response.HasStarted && !context.RequestAborted.IsCancellationRequested)
                {
                    (int status, string detail) = Explain(error);
                    if (status == StatusCodes.Status500InternalServerError)
                        context.RequestServices.GetRequiredService<ILogger>().RequestFailed(error);
                    context.Response.Headers.Remove("Content-Disposition");
                    await ProblemOf(status, detail).ExecuteAsync(context);
                }
            }
        );

    /// <summary>The member <c>code</c> is the one that the detail begins with, or else the one for the status.</summary>
    private static IResult ProblemOf(int status, string? detail)
    {
        MessageCode general = status switch
        {
            StatusCodes.Status401Unauthorized or StatusCodes.Status403Forbidden => MessageCode.KeyRefused,
            StatusCodes.Status404NotFound => MessageCode.NotFound,
            StatusCodes.Status500InternalServerError => MessageCode.Defect,
            > StatusCodes.Status500InternalServerError => MessageCode.ServerUnavailable,
            _ => MessageCode.BadRequest,
        };
        string code = CodedMessage.IdIn(detail) ?? CodedMessage.IdOf(general);
        return Results.Problem(detail, statusCode: status, extensions: [new("code", code)]);
    }

    private static (int Status, string Detail) Explain(Exception error) =>
        error switch
        {
            ApiException refused => (refused.Status, refused.Message),
            BadHttpRequestException { InnerException: JsonException json } => (
                StatusCodes.Status400BadRequest,
                $"The body is not the JSON that this route takes, at {json.Path}."
            ),
            BadHttpRequestException bad => (bad.StatusCode, bad.Message),
            ConfigurationException wrong => (StatusCodes.Status409Conflict, wrong.Message),
            SyncException => (StatusCodes.Status503ServiceUnavailable, error.WithCode()),
            OperationCanceledException => (
                StatusCodes.Status503ServiceUnavailable,
                "The control tables did not answer in time."
            ),
            _ => (StatusCodes.Status500InternalServerError, "The worker's log has the cause."),
        };
}
