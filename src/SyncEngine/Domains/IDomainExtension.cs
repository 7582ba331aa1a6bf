using System.Text.Json.Nodes;
using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>A second way to index a text field.</summary>
internal sealed record MultiField(string Field, string Name, JsonObject Mapping);

/// <param name="IsStored">Whether it has to be a value of the document, and not just a second way to index one.</param>
internal sealed record NamedField(LocatedName Path, bool IsStored);

/// <summary>Lets a feature outside the pipeline have a say in a domain, so that the pipeline need know nothing of it.</summary>
internal interface IDomainExtension
{
    /// <summary>Reports what is wrong with the feature's own settings.</summary>
    void Check(Domain domain, Problems problems);

    /// <summary>The document fields that its settings name, which have to exist.</summary>
    IEnumerable<NamedField> NamedFields(Domain domain) => [];

    IEnumerable<MultiField> MultiFields(Domain domain) => [];

    /// <summary>When the domain is next meant to run; null if the feature has no say in that.</summary>
    DateTime? NextRun(Domain domain, DateTime after) => null;
}
