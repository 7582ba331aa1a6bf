using System.Text.Json.Nodes;
using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>
/// An OpenSearch multi-field: an additional mapping under a text field, such as one with another analyzer.
/// </summary>
internal sealed record MultiField(string Field, string Name, JsonObject Mapping);

/// <summary>A document field that an extension's settings refer to, such as a field in <c>search.json</c>.</summary>
/// <param name="IsStored">Whether the field has to be a value in the document. If false, a multi-field will do.</param>
internal sealed record NamedField(LocatedName Path, bool IsStored)
{
    /// <summary>Whether the field's values decide who may see a document, so that two of them must never match alike.</summary>
    public bool SeparatesTenants { get; init; }
}

/// <summary>
/// Lets a feature outside the core (search, schedules) check a domain and add to its mapping, so that the core does not
/// depend on that feature.
/// </summary>
internal interface IDomainExtension
{
    /// <summary>Reports what is wrong with the feature's own settings.</summary>
    void Check(Domain domain, Problems problems);

    /// <summary>The document fields that the feature's settings refer to, which have to exist.</summary>
    IEnumerable<NamedField> NamedFields(Domain domain) => [];

    IEnumerable<MultiField> MultiFields(Domain domain) => [];

    /// <summary>The time of the domain's next scheduled run, or null if this feature does not schedule it.</summary>
    DateTime? NextRun(Domain domain, DateTime after) => null;
}
