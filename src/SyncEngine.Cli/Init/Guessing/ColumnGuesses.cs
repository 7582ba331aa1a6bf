using SyncEngine.Catalog;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init.Guessing;

/// <summary>Guesses a column's purpose (stamp, display name) from its name and type.</summary>
internal static class ColumnGuesses
{
    /// <summary>Words that suggest a last-modified column, the most reliable first.</summary>
    private static readonly string[] ChangeWords =
        "updated update upd modified modify modification mtime lastmodified updatedat changed change edited edit revised revision".Split(
            ' '
        );
    private static readonly string[] StampWords =
        "last at on date time datetime dt ts timestamp utc when row record sys".Split(' ');

    private static readonly string[] DisplayNameWords =
        "name title label username nickname handle subject headline firstname lastname surname fullname".Split(' ');
    private static readonly string[] CodeWords = "code sku slug number isbn".Split(' ');
    private static readonly string[] PlaceWords = "city town country region state province".Split(' ');
    private static readonly string[] StreetWords = "address street line district postal postcode zip zipcode".Split(
        ' '
    );

    /// <summary>
    /// Finds the column that records when the row last changed. A column about a single value, such as
    /// <c>password_changed_at</c>, does not count.
    /// </summary>
    public static Column? StampOf(TableInfo table)
    {
        string[] fillers = [.. StampWords, .. NameWords.Stems(table.Name)];
        IEnumerable<Column> stamps =
            from column in table.Columns
            let significant = NameWords.Split(column.Name).Except(fillers).ToArray()
            where significant is [var word] && ChangeWords.Contains(word) && CanBeStamp(table, column)
            orderby column.Type.Kind == ValueKind.Date, Array.IndexOf(ChangeWords, significant[0])
            select column;
        return stamps.FirstOrDefault();
    }

    /// <summary>
    /// Whether the column is binary or a text-search vector, which would only make a document larger.
    /// </summary>
    public static bool IsBinary(Column column) =>
        column.Type.Kind == ValueKind.Binary || column.Type.Storage == "tsvector";

    public static Column? SoftDeleteOf(TableInfo table) =>
        table.Columns.FirstOrDefault(column =>
            NameWords.Split(column.Name) is ["deleted" or "discarded", "at" or "on"] or ["is", "deleted"] or ["deleted"]
        );

    public static Column[] NamesOf(TableInfo table) => [.. Texts(table).Where(column => IsName(table, column))];

    /// <summary>The columns by which a person would recognize a row of the table: names, codes and places.</summary>
    /// <param name="skipped">
    /// The columns that are never chosen, such as foreign keys, which mean nothing to a reader.
    /// </param>
    public static Column[] Describing(TableInfo table, IEnumerable<string> skipped)
    {
        Column[] texts = [.. Texts(table).ExceptBy(skipped, column => column.Name)];
        bool isAddress = NameWords.EndsIn(table.Name, ["address", "location"]);
        Column[] significant =
        [
            .. from column in texts
            let words = NameWords.Stems(column.Name).Except(NameWords.Stems(table.Name)).ToArray()
            where
                IsName(table, column)
                || (words is [var word] && (PlaceWords.Contains(word) || CodeWords.Contains(word)))
                || (isAddress && NameWords.Split(column.Name).Intersect(StreetWords).Any())
            select column,
        ];
        return significant.Length > 0 ? significant : [.. texts.Except(table.ColumnsNamed(table.PrimaryKey)).Take(2)];
    }

    private static IEnumerable<Column> Texts(TableInfo table) =>
        table.Columns.Where(column => column.Type.Kind == ValueKind.Text && !SecretColumns.IsSecret(table, column));

    /// <summary>
    /// Whether the column is the row's display name, such as <c>title</c>, or <c>city</c> in the table <c>city</c>.
    /// <c>normalized_name</c> and a person's job title are not.
    /// </summary>
    private static bool IsName(TableInfo table, Column column)
    {
        string[] words = NameWords.Stems(column.Name);
        bool isJobTitle = words is [.., "title"] && TableGuesses.IsPerson(table.Name);
        return words.SequenceEqual(NameWords.Stems(table.Name))
            || (
                NameWords.EndsIn(column.Name, DisplayNameWords)
                && !isJobTitle
                && words[0] is not ("normalized" or "file")
            );
    }

    /// <summary>
    /// Whether the column's type can hold a stamp. SQLite (recognized by having no schema) stores times as text or
    /// numbers, so those types count there.
    /// </summary>
    private static bool CanBeStamp(TableInfo table, Column column) =>
        column.Type.IsPointInTime
        || (
            table.Schema is null
            && column.Type.Kind is ValueKind.Any or ValueKind.Text or ValueKind.Integer
            && NameWords.Split(column.Name) is not ["edited" or "changed" or "revised" or "revision"]
        );
}
