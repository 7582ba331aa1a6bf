using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>
/// The outcome of reading a domain's folder: as much of the domain as could be read, and what is wrong with it.
/// </summary>
internal sealed record DomainFiles(DomainFolder Folder, Domain? Domain, IReadOnlyList<Problem> Problems)
{
    public string Name => Folder.Name;

    public bool HasErrors => Problems.Any(problem => problem.IsError);

    /// <summary>
    /// Returns the domain if its source is known, even if it has other errors. That is enough to read the control
    /// tables while a transform or the target is broken.
    /// </summary>
    /// <exception cref="ConfigurationException">The domain has no source, or its files could not be read.</exception>
    public Domain RequireSynced() =>
        Domain is { Source: not null }
            ? Domain
            : throw new ConfigurationException(
                HasErrors
                    ? Problems
                    :
                    [
                        new(
                            Severity.Error,
                            MessageCode.NoSource,
                            Folder.Place,
                            "The domain has no source.json, so it has no runs.",
                            ""
                        ),
                    ]
            );
}
