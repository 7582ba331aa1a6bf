using SyncEngine.Catalog;

namespace SyncEngine.Cli.Init.Guessing;

/// <summary>Tells the rows that are part of their parent from those that merely refer to it.</summary>
internal sealed class Ownership(SourceSchema schema)
{
    private static readonly string[] PlaceInList = ["position", "rank", "order", "sort", "ordinal"];

    public static bool IsOneToOne(ForeignKey key, TableInfo child) =>
        child.Indexes.Any(index => index.IsUnique && index.Columns.All(key.ChildColumns.Contains));

    /// <summary>The two keys of a table that does nothing but pair rows; null for any other.</summary>
    public (ForeignKey, ForeignKey)? PairOf(TableInfo table)
    {
        List<ForeignKey> keys = schema.KeysOf(table);
        HashSet<string> keyed = [.. table.PrimaryKey, .. keys.SelectMany(key => key.ChildColumns)];
        bool saysMore = table.Columns.Any(column =>
            !keyed.Contains(column.Name)
            && !IsBookkeeping(column.Name, column.Type.IsPointInTime || column.Type.HoldsLooseTimes)
        );
        bool isKeyedByMore =
            table.PrimaryKey.Count > 1 && table.PrimaryKey.Except(keys.SelectMany(key => key.ChildColumns)).Any();
        bool isThing =
            saysMore || isKeyedByMore || schema.KeysTo(table).Count > 0 || TableGuesses.IsHistory(table.Name);
        return !isThing && WithoutActors(keys) is [var one, var other] ? (one, other) : null;

        bool IsBookkeeping(string column, bool isTime) =>
            isTime || column == ColumnGuesses.StampOf(table)?.Name || Words.EndsIn(column, PlaceInList);
    }

    /// <summary>The keys by which a table's rows belong to a parent; several if that is a true choice, and none if they do not.</summary>
    public List<ForeignKey> KeysThatOwn(TableInfo child, TableInfo parent)
    {
        List<ForeignKey> keys = WithoutActors(schema.KeysOf(child));
        List<ForeignKey> toParent = keys.FindAll(key => parent.Is(key.Parent));
        if (toParent.Count == 0 || child == parent || TableGuesses.IsSecret(child.Name))
            return [];
        if (toParent.FindAll(key => IsOneToOne(key, child)) is [_, ..] single)
            return single;
        if (TableGuesses.IsHistory(child.Name) || !parent.Is(keys.MaxBy(key => Claim(key, child))!.Parent))
            return [];

        bool isPartOfKey = toParent.Exists(key => key.ChildColumns.All(child.PrimaryKey.Contains));
        if (TableGuesses.IsNamedAfter(child.Name, parent.Name) || isPartOfKey)
            return Narrow(toParent, parent);

        // Nobody belongs to their favourite post.
        if (toParent.TrueForAll(key => !IsRequired(key, child) && !key.Cascades && !IsPlain(key, parent)))
            return [];

        // A person's posts, or a film's copies in a store, are things of their own.
        bool hasRival = keys.Except(toParent).Any(key => IsRequired(key, child) && !IsAside(key));
        bool isWhole = IsAside(toParent[0]) && schema.KeysTo(child).Count > 0;
        return isWhole || (hasRival && !toParent[0].Cascades) ? [] : Narrow(toParent, parent);
    }

    /// <summary>Of several keys to one parent, the one that is simply named after it; or else all.</summary>
    public static List<ForeignKey> Narrow(List<ForeignKey> keys, TableInfo parent) =>
        WithoutActors(keys).FindAll(key => IsPlain(key, parent)) is [var plain] ? [plain] : WithoutActors(keys);

    /// <summary>Whether its column is named after the parent, and not after a role.</summary>
    public static bool IsPlain(ForeignKey key, TableInfo parent) =>
        Words.RoleOf(key.ChildColumns[^1]) is not { } role
            ? key.ChildColumns.SequenceEqual(key.ParentColumns)
            : Words.Stems(parent.Name).AsSpan().EndsWith(Words.Stems(role));

    private static List<ForeignKey> WithoutActors(List<ForeignKey> keys) =>
        keys.FindAll(key => !TableGuesses.IsActor(key.ChildColumns[^1])) is [_, ..] others ? others : keys;

    private static bool IsRequired(ForeignKey key, TableInfo child) =>
        child.ColumnsNamed(key.ChildColumns).All(column => !column.IsNullable);

    /// <summary>People, kinds and places are referred to far more often than they own.</summary>
    private static bool IsAside(ForeignKey key) =>
        TableGuesses.IsPerson(key.Parent.Name)
        || TableGuesses.IsKind(key.Parent.Name)
        || TableGuesses.IsPlace(key.Parent.Name);

    /// <summary>Of equal claims, the first column's wins.</summary>
    private static int Claim(ForeignKey key, TableInfo child) =>
        (TableGuesses.IsNamedAfter(child.Name, key.Parent.Name) ? 5 : 0)
        + (child.PrimaryKey is [var first, ..] && key.ChildColumns.Contains(first) ? 2 : 0)
        + (key.Cascades ? 2 : 0)
        - (IsAside(key) ? 3 : 0)
        - (key.Parent == key.Child ? 10 : 0);
}
