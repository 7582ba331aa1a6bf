using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>What replaces the values of a masked column.</summary>
internal enum MaskKind
{
    /// <summary>A keyed hash, which is equal for equal values in every table.</summary>
    Hash,

    /// <summary>The same hash, as an address at a reserved domain.</summary>
    Email,
    Null,
}

/// <summary>One item of an entry's <c>mask</c>.</summary>
internal sealed record ColumnMask(LocatedName Column, MaskKind Kind)
{
    public bool NeedsKey => Kind != MaskKind.Null;

    public static List<ColumnMask> ReadAll(ConfigNode? node) =>
        [
            .. from pair in node?.AsMap() ?? []
            let kind = pair.Value.AsChoice<MaskKind>()
            where kind is not null
            select new ColumnMask(pair.Name, kind.Value),
        ];
}
