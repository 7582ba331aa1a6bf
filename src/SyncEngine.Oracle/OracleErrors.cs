using System.Globalization;
using System.Text.RegularExpressions;
using Oracle.ManagedDataAccess.Client;
using SyncEngine.Faults;

namespace SyncEngine.Oracle;

/// <summary>
/// Classifies Oracle's errors by their ORA code. ODP.NET's own <c>IsTransient</c> and <c>IsRecoverable</c> are not
/// reliable.
/// </summary>
internal static partial class OracleErrors
{
    /// <summary>
    /// Which fault wins if one call has several errors. For example, a full tablespace must not be reported as a bad
    /// row.
    /// </summary>
    private static readonly Fault[] Precedence =
    [
        Fault.Fatal,
        Fault.Denied,
        Fault.Invalid,
        Fault.Transient,
        Fault.Conflict,
        Fault.Data,
    ];

    /// <returns>Null for a code that only wraps others.</returns>
    public static Fault? FaultOf(int code) =>
        code switch
        {
            24381 or 2091 or 604 or 50201 or 6512 or 4088 => null,

            // Unique and foreign keys.
            1 or 2291 or 2292 => Fault.Conflict,

            // NOT NULL and CHECK constraints, a view's or a policy's check, and a value that no partition takes.
            1400 or 1407 or 2290 or 1402 or 28115 or 14300 or (>= 14400 and <= 14402) => Fault.Data,

            // A value that is too long or too large.
            1401 or 1426 or 1438 or 1460 or 1461 or 1489 or 12899 or 22835 or 64203 => Fault.Data,

            // A value that is malformed, or that a conversion or a calculation refuses.
            1428 or 1465 or 1476 or 1480 or 1722 or 6502 or 12713 or 29275 or 61800 => Fault.Data,

            // Dates, times and intervals that do not exist.
            1801 or 1830 or (>= 1839 and <= 1859) or (>= 1861 and <= 1867) or (>= 1873 and <= 1878) => Fault.Data,

            // XML, and then JSON, that cannot be read.
            19007 or 19202 or 30937 or 31011 or 64464 => Fault.Data,
            40441 or 40456 or 40459 or 40462 or 40470 or 40478 or 40587 => Fault.Data,

            // No row or too many rows for a subquery, and an exception that a trigger raised or left unhandled.
            1403 or 1422 or 1427 or 6510 or 6592 or (>= 20000 and <= 21000) => Fault.Data,

            // Lock waits, deadlocks and cancelled calls.
            54 or 60 or 2049 or 30006 or 1013 or 3111 => Fault.Transient,

            // A snapshot that can no longer be read, and a package that was recompiled.
            1466 or 1555 or 8103 or 8176 or 8177 or 4061 or 4065 or 4068 or 6508 => Fault.Transient,

            // A server that is full, starting or stopping.
            18 or 20 or 1014 or 1033 or 1034 or 1089 or 1090 or 1092 or 1109 => Fault.Transient,

            // A session that was ended, lost or failed over.
            28 or 1012 or 2396 or 3113 or 3114 or 3135 or (>= 25400 and <= 25409) => Fault.Transient,

            // The listener, the network, and the provider's own connection errors.
            12514 or 12516 or (>= 12518 and <= 12521) or (>= 12526 and <= 12528) or 12541 => Fault.Transient,
            12170 or 12535 or 12537 or 12543 or 12545 or 12547 or 12570 or 12571 => Fault.Transient,
            50000 or 50012 or 50232 => Fault.Transient,
            1031 or 1045 or 1950 or 41900 => Fault.Denied,

            // Syntax errors, including Oracle 23's for a misplaced word.
            (>= 900 and <= 999) or (>= 1700 and <= 1799) or 2000 or (>= 3046 and <= 3050) => Fault.Invalid,

            // Wrong binds or character sets, an object that exists already, and one that is missing or invalid.
            1008 or 1036 or 12704 or 1408 or 1430 or 2019 or 4044 or 4063 or 6550 or 6553 => Fault.Invalid,

            // A table that MERGE cannot write.
            4091 or 38106 or 28132 => Fault.Invalid,

            // A wrong format model, outer join, window, WITH clause or JSON path.
            1810 or 1820 or 1821 or 1416 or 1417 or 1468 or (>= 25154 and <= 25156) => Fault.Invalid,
            (>= 30483 and <= 30485) or (>= 32031 and <= 32042) or 40442 or 40597 => Fault.Invalid,
            _ => Fault.Fatal,
        };

    public static SyncException Translate(string connection, OracleException error)
    {
        OracleError[] listed = [.. error.Errors.Cast<OracleError>()];
        List<(int Code, string Text, int? Row)> found =
        [
            .. listed.Select(item => (item.Number, item.Message, (int?)item.ArrayBindIndex)),
            (error.Number, error.Message, null),
        ];

        // The error of a failed commit or connection has the code of its cause only in the message text.
        for (
            Exception? cause = error;
            cause is not null && found.TrueForAll(item => FaultOf(item.Code) is null);
            cause = cause.InnerException
        )
            found.AddRange(
                CodedLine()
                    .Matches(cause.Message)
                    .Select(line =>
                        (int.Parse(line.Groups[1].Value, CultureInfo.InvariantCulture), line.Value, (int?)null)
                    )
            );

        (int code, string text, int? row) = found.MinBy(item =>
            FaultOf(item.Code) is { } fault ? Array.IndexOf(Precedence, fault) : Precedence.Length
        );
        Fault kind = FaultOf(code) ?? (code == 50201 ? Fault.Transient : Fault.Fatal);
        string[] lines =
        [
            .. text.Split('\n', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries)
                .Where(line => !line.Contains("https://docs.oracle.com", StringComparison.Ordinal)),
        ];

        // A trigger's message can quote a row's values, as can the extra lines of Oracle 23's messages. They go into
        // Detail, which is not logged.
        string first =
            code is >= 20000 and <= 20999 ? $"ORA-{code}: a trigger refused the row"
            : code is 1722 or 6502 ? $"ORA-{code:00000}: a value cannot be converted"
            : lines.FirstOrDefault() ?? $"ORA-{code:00000}";
        string rest = string.Join(' ', lines.Where(line => line != first));
        return new(kind, $"{connection}: {first.TrimEnd('.')}.{AdviceFor(code, error.Number)}", error)
        {
            Detail = rest == "" ? null : $" {rest}",
            RowIndex = row >= 0 ? row : null,
            Position = listed.FirstOrDefault(item => item.ParseErrorOffset > 0)?.ParseErrorOffset + 1,
        };
    }

    private static string AdviceFor(int cause, int reported) =>
        (cause, reported) switch
        {
            (4091 or 38106 or 28132, _) =>
                " MERGE cannot write such a table. Give it \"write\": \"update_then_insert\" in target.json.",
            (28040, _) =>
                " The server or the password is older than the driver accepts. Have the password set again, or set \"AllowedLogonVersion\": \"11\".",
            (_, 50201) =>
                " If the listener takes only TLS, set \"Protocol\": \"tcps\", and \"CaCertificate\" or \"Wallet\" for a private authority.",
            _ => "",
        };

    [GeneratedRegex("ORA-([0-9]{5})[^\n]*")]
    private static partial Regex CodedLine();
}
