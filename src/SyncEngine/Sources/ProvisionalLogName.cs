namespace SyncEngine.Sources;

/// <summary>
/// Builds and parses the temporary name of a change log that lacks the writes of some open transactions, because they
/// wrote before their table was published. The name is their ids, a plus sign and the final name, as in
/// <c>812,815+name</c>. When they have all ended the log takes its final name, and that change makes a refresh due.
/// This form is stored.
/// </summary>
internal static class ProvisionalLogName
{
    private const char Separator = '+';

    public static string Of(string finalName, IReadOnlyCollection<string> transactions) =>
        transactions.Count == 0 ? finalName : $"{string.Join(',', transactions)}{Separator}{finalName}";

    /// <summary>
    /// Decides the log's name. A provisional name stays the same until the last of its transactions ends, because each
    /// change of name costs a refresh.
    /// </summary>
    /// <param name="open">The open transactions whose writes the log lacks.</param>
    public static string Choose(IReadOnlyCollection<string> open, string present) =>
        open.Count == 0 || open.Except(TransactionsIn(present)).Any() ? Of(FinalName(present), open) : present;

    /// <returns>The ids of the open transactions; empty if the name is final.</returns>
    public static string[] TransactionsIn(string? name) => name?.Split(Separator) is [var ids, _] ? ids.Split(',') : [];

    public static string FinalName(string name) => name.Split(Separator)[^1];
}
