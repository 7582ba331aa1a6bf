using SyncEngine.Catalog;

namespace SyncEngine.Binding;

/// <summary>
/// Compares two catalog snapshots of the source, and finds the tables and views whose rows may have changed without a
/// new stamp or a log record: by a truncate, a rewrite or a swap of names, for example.
/// </summary>
internal sealed class RelationChanges
{
    /// <param name="awaitingRefill">The value of <see cref="AwaitingRefill"/> from the previous comparison.</param>
    public RelationChanges(CatalogSnapshot was, CatalogSnapshot now, IReadOnlyList<string> awaitingRefill)
    {
        IEnumerable<Relation> added = OnlyIn(now, was).Where(relation => !relation.WasCreatedAsPartition);
        List<Relation> replaced =
        [
            .. Rewritten(was.Relations, now.Relations),
            .. WithOtherValueSources(was.Relations, now.Relations),
            .. WithOtherWholeRow(was.Relations, now.Relations),
            .. WithReusedName(was.Relations, now.Relations),
            .. added,
        ];
        List<Relation> awaited = [.. now.Relations.IntersectBy(awaitingRefill, relation => relation.Id)];
        IEnumerable<Relation> refilled = awaited.Where(relation => !relation.IsUnfilled);

        Changed = [.. replaced.Concat(OnlyIn(was, now)).Concat(refilled)];
        AwaitingRefill = [.. from relation in replaced.Union(awaited) where relation.IsUnfilled select relation.Id];
    }

    public IReadOnlyList<Relation> Changed { get; }

    /// <summary>
    /// The ids of the changed relations that are still empty. Each causes another refresh once it has been filled.
    /// </summary>
    public IReadOnlyList<string> AwaitingRefill { get; }

    /// <summary>The relations of <paramref name="one"/> whose ids <paramref name="other"/> lacks.</summary>
    public static IEnumerable<Relation> OnlyIn(CatalogSnapshot one, CatalogSnapshot other) =>
        one.Relations.ExceptBy(other.Relations.Select(relation => relation.Id), relation => relation.Id);

    /// <summary>
    /// The relations that kept their id, but whose storage, definition, policy or columns changed in a way that can
    /// change their rows.
    /// </summary>
    public static IEnumerable<Relation> Rewritten(IEnumerable<Relation> was, IEnumerable<Relation> now) =>
        from after in now
        join before in was on after.Id equals before.Id
        where
            before.Storage != after.Storage
            || before.Definition != after.Definition
            || before.Policy != after.Policy
            || (before.Labels ?? []).Except(after.Labels ?? []).Any()
            || HasReusedName(before.Columns ?? [], after.Columns ?? [])
            || HasReusedName(before.ColumnOrder ?? [], after.ColumnOrder ?? [])
        select after;

    /// <summary>
    /// The relations that have taken a name which referred to another one, as when two tables or two schemas swap names.
    /// Case is ignored, as it is when a domain's files name a table.
    /// </summary>
    public static IEnumerable<Relation> WithReusedName(IEnumerable<Relation> was, IEnumerable<Relation> now)
    {
        ILookup<string, string> formerIds = was.SelectMany(NamesOf, (relation, name) => (relation.Id, Name: name))
            .ToLookup(pair => pair.Name, pair => pair.Id, StringComparer.OrdinalIgnoreCase);
        var formerNames = was.SelectMany(NamesOf, (relation, name) => (relation.Id, name)).ToHashSet();
        return now.Where(relation =>
            NamesOf(relation)
                .Any(name => !formerNames.Contains((relation.Id, name)) && formerIds[name].Any(id => id != relation.Id))
        );
    }

    /// <summary>
    /// The relations in which a virtual column's expression, or a foreign table's remote table, was replaced. Only
    /// adding or only dropping a virtual column does not count, because that changes no other column.
    /// </summary>
    private static IEnumerable<Relation> WithOtherValueSources(IEnumerable<Relation> was, IEnumerable<Relation> now) =>
        from after in now
        join before in was on after.Id equals before.Id
        let former = before.ValueSources ?? []
        let present = after.ValueSources ?? []
        where former.Except(present).Any() && present.Except(former).Any()
        select after;

    /// <summary>The relations whose whole row is used as one value, and that have gained, lost or renamed a column.</summary>
    private static IEnumerable<Relation> WithOtherWholeRow(IEnumerable<Relation> was, IEnumerable<Relation> now) =>
        from after in now
        join before in was on after.Id equals before.Id
        let former = (before.Columns ?? before.ColumnOrder)?.Where(name => name != "")
        let present = (after.Columns ?? after.ColumnOrder)?.Where(name => name != "")
        where after.IsUsedAsWholeRow && former is not null && present is not null && !former.SequenceEqual(present)
        select after;

    private static string[] NamesOf(Relation relation) =>
        relation.UnqualifiedName is { } unqualified ? [relation.Name, unqualified] : [relation.Name];

    /// <summary>
    /// Whether a column name now refers to another column, because it was dropped and added again, or swapped with
    /// another name.
    /// </summary>
    private static bool HasReusedName(IReadOnlyList<string> before, IReadOnlyList<string> after)
    {
        // SQLite moves the later columns up when one is dropped. Other databases keep the list's length.
        bool hasOnlyLostColumns = after.Count < before.Count && before.Intersect(after).SequenceEqual(after);
        return !hasOnlyLostColumns
            && after
                .Where((name, position) => name != "" && name != before.ElementAtOrDefault(position))
                .Any(before.Contains);
    }
}
