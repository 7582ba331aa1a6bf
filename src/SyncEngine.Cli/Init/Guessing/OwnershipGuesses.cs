using SyncEngine.Catalog;

namespace SyncEngine.Cli.Init.Guessing;

/// <summary>
/// Guesses whether a table's rows are part of their parent row (an order's lines) or only refer to it (a customer's
/// orders).
/// </summary>
internal sealed class OwnershipGuesses(SourceSchema schema)
{
    private static readonly string[] OrderingWords = ["position", "rank", "order", "sort", "ordinal"];

    public static bool IsOneToOne(ForeignKey key, TableInfo child) =>
        child.Indexes.Any(index => index.IsUnique && index.Columns.All(key.ChildColumns.Contains));

    /// <summary>
    /// The two foreign keys of a junction table, which only links rows of two tables. Null for any other table.
    /// </summary>
    public (ForeignKey, ForeignKey)? JunctionKeysOf(TableInfo table)
    {
        List<ForeignKey> keys = schema.KeysOf(table);
        HashSet<string> keyed = [.. table.PrimaryKey, .. keys.SelectMany(key => key.ChildColumns)];
        bool hasOwnData = table.Columns.Any(column =>
            !keyed.Contains(column.Name)
            && !IsBookkeeping(column.Name, column.Type.IsPointInTime || column.Type.HoldsLooseTimes)
        );
        bool isKeyedByMore =
            table.PrimaryKey.Count > 1 && table.PrimaryKey.Except(keys.SelectMany(key => key.ChildColumns)).Any();
        bool isEntity =
            hasOwnData || isKeyedByMore || schema.KeysTo(table).Count > 0 || TableGuesses.IsHistory(table.Name);
        return !isEntity && WithoutActors(keys) is [var one, var other] ? (one, other) : null;

        bool IsBookkeeping(string column, bool isTime) =>
            isTime || column == ColumnGuesses.StampOf(table)?.Name || NameWords.EndsIn(column, OrderingWords);
    }

    /// <summary>
    /// Whether a child's row belongs to two rows of the parent table, as a message does to its sender and its recipient.
    /// It does not if one key clearly names the owner: the only one-to-one key, or <c>user_id</c> beside <c>created_by</c>.
    /// </summary>
    public bool IsSharedBetweenRows(TableInfo child, TableInfo parent)
    {
        List<ForeignKey> toParent = schema.KeysOf(child).FindAll(key => parent.Is(key.Parent));
        List<ForeignKey> owners = toParent.FindAll(key => !TableGuesses.IsActor(key.ChildColumns[^1]));
        bool hasClearOwner =
            toParent.Count(key => IsOneToOne(key, child)) == 1
            || (owners is [var only] && IsNamedAfterParent(only, parent));
        return toParent.Count > 1 && owners.Count > 0 && child != parent && !hasClearOwner;
    }

    /// <summary>
    /// Whether a child's rows are messages that people send, and are not the parent's own content, as those of a
    /// conversation and <c>ticket_messages</c> are.
    /// </summary>
    public bool AreMessagesOfPeople(TableInfo child, TableInfo parent)
    {
        bool hasRecipient = schema
            .KeysOf(child)
            .Exists(key => TableGuesses.IsPerson(key.Parent.Name) && TableGuesses.IsRecipient(key.ChildColumns[^1]));
        bool isContent =
            TableGuesses.IsMessage(parent.Name)
            || (TableGuesses.IsNamedAfter(child.Name, parent.Name) && !TableGuesses.IsPerson(parent.Name));
        return !isContent && (hasRecipient || TableGuesses.IsMessage(child.Name));
    }

    /// <summary>
    /// The foreign keys by which the child table's rows belong to the parent. Empty if they only refer to it, and
    /// several if no key is the obvious choice.
    /// </summary>
    public List<ForeignKey> KeysThatOwn(TableInfo child, TableInfo parent)
    {
        List<ForeignKey> keys = WithoutActors(schema.KeysOf(child));
        List<ForeignKey> toParent = keys.FindAll(key => parent.Is(key.Parent));
        if (toParent.Count == 0 || child == parent || TableGuesses.IsSecret(child.Name))
            return [];
        if (toParent.FindAll(key => IsOneToOne(key, child)) is [_, ..] single)
            return single;
        if (TableGuesses.IsHistory(child.Name) || !parent.Is(keys.MaxBy(key => OwnerScore(key, child))!.Parent))
            return [];

        bool isPartOfKey = toParent.Exists(key => key.ChildColumns.All(child.PrimaryKey.Contains));
        if (TableGuesses.IsNamedAfter(child.Name, parent.Name) || isPartOfKey)
            return PreferNamedAfterParent(toParent, parent);

        // An optional key that is named after a role, such as users.favourite_post_id, does not mean ownership.
        if (toParent.TrueForAll(key => !IsRequired(key, child) && !key.Cascades && !IsNamedAfterParent(key, parent)))
            return [];

        // Rows that also require another parent (a film's copies in a store) are entities of their own. So are a
        // person's rows that have children themselves (a user's posts).
        bool hasOtherOwner = keys.Except(toParent).Any(key => IsRequired(key, child) && !RarelyOwns(key));
        bool standsAlone = RarelyOwns(toParent[0]) && schema.KeysTo(child).Count > 0;
        return standsAlone || (hasOtherOwner && !toParent[0].Cascades) ? [] : PreferNamedAfterParent(toParent, parent);
    }

    /// <summary>
    /// Picks from several foreign keys to one parent the key that is named after that parent. If there is no single
    /// such key, returns them all, without those like <c>created_by</c>.
    /// </summary>
    public static List<ForeignKey> PreferNamedAfterParent(List<ForeignKey> keys, TableInfo parent) =>
        WithoutActors(keys).FindAll(key => IsNamedAfterParent(key, parent)) is [var plain]
            ? [plain]
            : WithoutActors(keys);

    /// <summary>
    /// Whether the key's column is named after the parent table (<c>user_id</c>), and not after a role
    /// (<c>author_id</c>).
    /// </summary>
    public static bool IsNamedAfterParent(ForeignKey key, TableInfo parent) =>
        NameWords.RoleOf(key.ChildColumns[^1]) is not { } role
            ? key.ChildColumns.SequenceEqual(key.ParentColumns)
            : NameWords.Stems(parent.Name).AsSpan().EndsWith(NameWords.Stems(role));

    private static List<ForeignKey> WithoutActors(List<ForeignKey> keys) =>
        keys.FindAll(key => !TableGuesses.IsActor(key.ChildColumns[^1])) is [_, ..] others ? others : keys;

    private static bool IsRequired(ForeignKey key, TableInfo child) =>
        child.ColumnsNamed(key.ChildColumns).All(column => !column.IsNullable);

    /// <summary>
    /// Whether the key leads to a table of people, categories or places. Such tables are often referred to, and seldom
    /// own the referring rows.
    /// </summary>
    private static bool RarelyOwns(ForeignKey key) =>
        TableGuesses.IsPerson(key.Parent.Name)
        || TableGuesses.IsCategory(key.Parent.Name)
        || TableGuesses.IsPlace(key.Parent.Name);

    /// <summary>
    /// Scores how likely the key's parent is to own the child's rows. On a tie, the caller picks the key whose column
    /// comes first.
    /// </summary>
    private static int OwnerScore(ForeignKey key, TableInfo child) =>
        (TableGuesses.IsNamedAfter(child.Name, key.Parent.Name) ? 5 : 0)
        + (child.PrimaryKey is [var first, ..] && key.ChildColumns.Contains(first) ? 2 : 0)
        + (key.Cascades ? 2 : 0)
        - (RarelyOwns(key) ? 3 : 0)
        - (key.Parent == key.Child ? 10 : 0);
}
