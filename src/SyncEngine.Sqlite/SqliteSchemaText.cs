using Microsoft.Data.Sqlite;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Sqlite;

/// <summary>Parses SQLite's stored CREATE statements for the facts that its pragmas do not report.</summary>
internal static class SqliteSchemaText
{
    /// <summary>The name of the SQL function through which catalog queries call <see cref="EventOf"/>.</summary>
    public const string EventFunction = "sync_trigger_event";

    public static void AddFunctionsTo(SqliteConnection connection) =>
        connection.CreateFunction<string, string>(EventFunction, EventOf, isDeterministic: true);

    /// <returns><c>insert</c>, <c>update</c> or <c>delete</c>.</returns>
    public static string EventOf(string trigger)
    {
        var code = TokenSequence.Parse(trigger);
        return code[code.IndexOf(0, "insert", "update", "delete")].Name;
    }

    /// <summary>Whether a foreign key of the table has ON DELETE SET NULL or SET DEFAULT.</summary>
    public static bool IsSetOnDelete(string table) =>
        SqlText.HasWords(TokenSequence.Parse(table), "on", "delete", "set");

    public static bool ResolvesConflicts(string table) =>
        SqlText.HasWords(TokenSequence.Parse(table), "on", "conflict");

    /// <summary>The text of an index's columns and expressions, and its condition if it is a partial index.</summary>
    public static (string Parts, string? Condition) PartsOf(string index)
    {
        string sql = SqlText.WithoutComments(index);
        var code = TokenSequence.Parse(sql);
        SqlToken where = code[code.IndexOf(0, "where")];
        return (
            code.Tokens.FirstOrDefault(token => token.IsGroup)?.Text[1..^1] ?? "",
            where == SqlToken.None ? null : sql[(where.Start + where.Text.Length)..]
        );
    }
}
