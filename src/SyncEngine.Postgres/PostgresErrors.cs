using System.Globalization;
using System.Net.Sockets;
using System.Security.Authentication;
using System.Text.RegularExpressions;
using Npgsql;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres;

/// <summary>
/// Classifies Npgsql's exceptions by SQLSTATE, and keeps users' values out of the messages that are logged.
/// </summary>
internal static partial class PostgresErrors
{
    public static SyncException? Translate(string connection, Exception error) =>
        error switch
        {
            PostgresException server => Translate(connection, server),
            NpgsqlException { InnerException: AuthenticationException tls } => new(
                Fault.Fatal,
                MessageCode.TlsFailed,
                $"{connection}: the server's certificate was refused: {tls.Message}",
                error
            ),
            NpgsqlException driver => new(
                driver.IsTransient ? Fault.Transient : Fault.Fatal,
                $"{connection}: {driver.Message.TrimEnd('.')}{(driver.InnerException is { } cause ? $" ({cause.Message.TrimEnd('.')})" : "")}.",
                error
            ),
            SocketException or TimeoutException => new(
                Fault.Transient,
                $"{connection}: {error.Message.TrimEnd('.')}.",
                error
            ),
            _ => null,
        };

    /// <summary>
    /// Whether a function cannot be used: the role lacks the privilege, it does not exist, or a hosted service has
    /// turned it off.
    /// </summary>
    public static bool IsUnavailable(SyncException error) =>
        error.Fault is Fault.Denied or Fault.Invalid
        || error.InnerException is PostgresException { SqlState: PostgresErrorCodes.ObjectNotInPrerequisiteState };

    public static Fault FaultOf(string state) =>
        state switch
        {
            "23503" or "23505" or "23P01" or "23001" => Fault.Conflict,

            // Besides bad values and constraints: a repeated key, an oversized index entry, a view's check, and a
            // trigger's RAISE.
            ['2', '2' or '3', ..] or "21000" or "54000" or "44000" or ['P', '0', ..] => Fault.Data,
            // A function that failed on its arguments, or a trigger that changed the row that fired it.
            ['2', '0' or '7' or 'F', ..] or ['3', '8' or '9', ..] or "09000" => Fault.Data,
            // A lost connection, a deadlock or serialization failure, too many connections, and a busy object.
            ['0', '8', ..] or ['4', '0', ..] or "53300" or "55P03" or "55006" => Fault.Transient,
            // A cancelled statement, a server that is stopping or starting, and an idle session that was ended.
            "57014" or "57P01" or "57P02" or "57P03" or "57P05" or "25P03" => Fault.Transient,
            "42501" => Fault.Denied,
            ['4', '2', ..] or "0A000" or "3F000" or "54001" or "54011" => Fault.Invalid,
            _ => Fault.Fatal,
        };

    private static SyncException Translate(string connection, PostgresException error)
    {
        // An error that a user's trigger raises concerns the row, whatever its SQLSTATE.
        bool isRaised = error.Routine == "exec_stmt_raise";
        Match copy = CopyContext().Match(error.Where ?? "");

        // A failed row-level security check also concerns one row. So does an internal error while COPY parses a
        // column, which is how some extension types refuse a value.
        bool isOfRow =
            isRaised
            || error.Routine == "ExecWithCheckOptions"
            || (error.SqlState == PostgresErrorCodes.InternalError && copy.Groups["column"].Success);
        Fault fault =
            FaultOf(error.SqlState) is var usual && (!isOfRow || usual is Fault.Conflict or Fault.Transient)
                ? usual
                : Fault.Data;
        string column = copy.Groups["column"].Success ? $"column {copy.Groups["column"].Value}: " : "";

        // The messages of data errors and of triggers can quote values, which belong in the error table and not in a
        // log.
        int safe =
            fault != Fault.Data ? -1
            : isRaised || error.SqlState == PostgresErrorCodes.InternalError ? 0
            : error.SqlState.StartsWith("22", StringComparison.Ordinal) ? error.MessageText.IndexOf('"')
            : -1;
        string message =
            safe < 0 ? error.MessageText
            : isRaised ? "a trigger or function refused the row"
            : safe == 0 ? "the value was refused"
            : error.MessageText[..safe].TrimEnd(' ', ':');
        return new(fault, $"{connection}: {column}{message} ({error.SqlState}){(safe < 0 ? "." : "")}", error)
        {
            Detail = safe < 0 ? null : $": {error.MessageText[safe..]}",
            RowIndex =
                copy.Success && int.TryParse(copy.Groups["line"].Value, CultureInfo.InvariantCulture, out int line)
                    ? line - 1
                    : null,
            Position = error.Position > 0 ? error.Position : null,
        };
    }

    [GeneratedRegex(@"^COPY [^,\n]+, \D+(?<line>[0-9]+)(, column (?<column>[^:\n]+))?", RegexOptions.Multiline)]
    private static partial Regex CopyContext();
}
