using SyncEngine.Catalog;

namespace SyncEngine.Cli.Init.Guessing;

/// <summary>Guesses what a table holds (people, places, history) from the last word of its name.</summary>
internal static class TableGuesses
{
    private static readonly string[] People =
        "user customer client employee staff person member account author admin supplier vendor".Split(' ');
    private static readonly string[] Kinds = "type status category genre kind brand language currency unit".Split(' ');
    private static readonly string[] Places = "address location city town country region state province".Split(' ');
    private static readonly string[] History =
        "order invoice payment rental purchase transaction log audit history event session notification visit view version revision activity job".Split(
            ' '
        );
    private static readonly string[] Secrets = "token secret credential password key login".Split(' ');
    private static readonly string[] Messages = "message mail chat conversation dm inbox".Split(' ');
    private static readonly string[] Actors =
        "granter grantor creator updater editor approver reviewer inviter assigner modifier by".Split(' ');

    public static bool IsPerson(string table) => NameWords.EndsIn(table, People);

    /// <summary>Whether the table is a short list that classifies other rows, such as types or statuses.</summary>
    public static bool IsCategory(string table) => NameWords.EndsIn(table, Kinds);

    public static bool IsPlace(string table) => NameWords.EndsIn(table, Places);

    /// <summary>
    /// Whether the table records events, such as payments or visits, and so does not describe the row that it refers
    /// to.
    /// </summary>
    public static bool IsHistory(string table) => NameWords.EndsIn(table, History);

    public static bool IsSecret(string table) => NameWords.EndsIn(table, Secrets);

    public static bool IsMessage(string table) => NameWords.EndsIn(table, Messages);

    public static bool IsRecipient(string column) => NameWords.Stems(column) is ["to" or "recipient" or "receiver", ..];

    /// <summary>
    /// Whether a foreign key's column says who acted on the row (<c>created_by</c>), and not who owns it.
    /// </summary>
    public static bool IsActor(string column) => NameWords.EndsIn(NameWords.RoleOf(column) ?? column, Actors);

    /// <summary>
    /// Whether the child's name starts with the parent's, as <c>order_items</c> does with <c>orders</c>.
    /// </summary>
    public static bool IsNamedAfter(string child, string parent) =>
        NameWords.Stems(parent) is [_, ..] stems
        && NameWords.Stems(child) is var own
        && own.Length > stems.Length
        && own.AsSpan().StartsWith(stems);
}
