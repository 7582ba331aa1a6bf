using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Queries;
using SyncEngine.Server;
using SyncEngine.Telemetry;

namespace SyncEngine.Search;

/// <summary>
/// Blocks searches of a domain whose <c>search.json</c> names a field that the mapping lacks, until the domain passes
/// <c>check</c>. The name may be a typo, and a typo under <c>hidden</c> would expose the real field.
/// </summary>
internal sealed class UnmappedFieldCheck(
    DomainFolder folder,
    SearchDefinition definition,
    Engine engine,
    ILogger logger
)
{
    private static readonly TimeSpan TimeLimit = TimeSpan.FromSeconds(5);

    private int? _passedWith;
    private string? _reported;

    /// <returns>The reason why the domain must not be searched, or null if it may be searched.</returns>
    public async Task<string?> FindRefusalAsync(SearchFieldSet fields, CancellationToken cancel)
    {
        NamedField[] unmapped = [.. definition.Named.Where(field => !fields.IsMapped(field))];
        if (unmapped.Length == 0 || _passedWith == fields.Count)
            return null;

        string? refusal = await CheckAsync(unmapped.FirstOrDefault(field => field.IsStored)?.Path, cancel);
        _passedWith = refusal is null ? fields.Count : null;
        if (refusal is not null && refusal != _reported)
            logger.DomainWarning(
                folder.Name,
                new(MessageCode.InvalidSearchField, $"The domain cannot be searched. {refusal}")
            );
        return _reported = refusal;
    }

    private async Task<string?> CheckAsync(LocatedName? hidden, CancellationToken cancel)
    {
        try
        {
            CheckResult result = await TimeLimit.WithinAsync(
                engine.InspectorOf(engine.Project.Read(folder)).CheckAsync,
                cancel
            );
            Problem[] errors = [.. result.Problems.Where(problem => problem.Severity != Severity.Warning)];
            return errors.Length == 0 ? null : string.Join('\n', errors.AsEnumerable());
        }
        catch (Exception error)
            when (error is SyncException or OperationCanceledException && !cancel.IsCancellationRequested)
        {
            return hidden is null
                ? null
                : $"{hidden.Place}: \"{hidden}\" is not in the mapping, and the source cannot be asked about it now.";
        }
    }
}
