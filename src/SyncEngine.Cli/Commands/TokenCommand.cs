using System.CommandLine;
using SyncEngine.Server.Api;
using SyncEngine.Values;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine token</c>: prints a token with which one tenant can search.</summary>
internal static class TokenCommand
{
    public static Command Create(Terminal terminal)
    {
        Option<string> tenant = new("--tenant")
        {
            Description = "The tenant whose documents the token may see.",
            HelpName = "VALUE",
            Required = true,
        };
        Option<string> expires = new("--expires")
        {
            Description = "How long the token is valid. Default: 1h.",
            HelpName = "DURATION",
        };
        var command = new Command("token", "Prints a token with which one tenant can use the search API.")
        {
            tenant,
            expires,
        };
        command.SetAction(
            (parsed, _) =>
                PrintAsync(parsed, parsed.GetRequiredValue(tenant), parsed.GetValue(expires) ?? "1h", terminal)
        );
        return command;
    }

    private static async Task<int> PrintAsync(ParseResult parsed, string tenant, string expires, Terminal terminal)
    {
        if (tenant == "")
            throw UsageError.Of("--tenant", "The tenant is empty.", "Give the value that its documents have.");
        if (ValueText.ParseDuration(expires) is not { TotalSeconds: >= 1 } lifetime)
            throw UsageError.Of(
                "--expires",
                "This is not a duration of at least a second.",
                "Write one such as 15m, 1h or 30d."
            );

        await using var host = CommandHost.Open(parsed, terminal);
        TenantTokens tokens = TenantTokens.Of(host.Settings)
            ?? throw TenantTokens.Refusal(
                "There is no secret to sign a token with.",
                "Set it to at least 32 random characters."
            );
        terminal.Print(tokens.Create(tenant, TimeProvider.System.UtcNow() + lifetime));
        return ExitCodes.InSync;
    }
}
