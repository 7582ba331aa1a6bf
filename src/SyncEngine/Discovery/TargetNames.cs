using SyncEngine.Catalog;

namespace SyncEngine.Discovery;

/// <summary>What has to happen so that a table's or a column's copy has the name that it should have.</summary>
internal enum NameStep
{
    /// <summary>Nothing is in the way. Whatever has the wanted name is the copy, and if nothing has, the copy is created.</summary>
    None,
    Rename,

    /// <summary>The wanted name belongs to something else, which the engine never drops.</summary>
    Blocked,
}

/// <summary>Decides how the name of a copy follows its source's name. Tables and columns follow the same rules.</summary>
internal static class TargetNames
{
    public static bool AreSame(string one, string other) => one.Equals(other, StringComparison.OrdinalIgnoreCase);

    public static bool AreSame(TableName one, TableName other) => AreSame(one.ToString(), other.ToString());

    /// <summary>
    /// If the target has only the wanted name, the rename has happened: the engine was stopped just after it, or the
    /// migration was run on the target too.
    /// </summary>
    /// <param name="hasFormer">Whether the target has a copy under another name than the wanted one.</param>
    /// <param name="hasWanted">Whether the target has something of the wanted name.</param>
    /// <param name="isClaimed">Whether the wanted name is recorded as another table's or column's.</param>
    public static NameStep StepFor(bool hasFormer, bool hasWanted, bool isClaimed) =>
        hasWanted && (hasFormer || isClaimed) ? NameStep.Blocked
        : hasFormer ? NameStep.Rename
        : NameStep.None;
}
