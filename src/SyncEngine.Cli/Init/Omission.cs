namespace SyncEngine.Cli.Init;

/// <summary>Why <c>init</c> left a table or a column out of a draft.</summary>
internal enum OmissionReason
{
    SecretColumn,
    BinaryColumn,
    LargeColumn,

    /// <summary>The table's rows are messages or secrets, or belong to two entities.</summary>
    PrivateTable,

    /// <summary>The table's rows only refer to the entity, are too many, or are too deep.</summary>
    UnrelatedTable,

    /// <summary>The draft has enough entries already.</summary>
    EntryLimit,
}

/// <summary>A table or a column that <c>init</c> left out, and that <c>--include</c> would add.</summary>
/// <param name="Name">A table's name, or <c>table.column</c>.</param>
/// <param name="Detail">Shown in brackets after the name.</param>
internal sealed record Omission(string Name, OmissionReason Reason, string? Detail = null)
{
    public override string ToString() => Detail is null ? Name : $"{Name} ({Detail})";
}
