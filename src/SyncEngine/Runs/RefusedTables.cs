using System.Runtime.ExceptionServices;
using SyncEngine.Binding;
using SyncEngine.Faults;

namespace SyncEngine.Runs;

/// <summary>
/// The tables of a copy in which a mass delete has been refused during this run. The run's scans leave them out, so that
/// the other tables are synced. The run fails at its end.
/// </summary>
internal sealed class RefusedTables(IReadOnlyList<EntityPipeline> pipelines)
{
    private readonly HashSet<EntityPipeline> _refused = [];
    private ExceptionDispatchInfo? _first;

    public bool Any => _first is not null;

    /// <summary>Runs a scan of the wanted pipelines, and repeats it without each one that is refused.</summary>
    public async Task ScanAsync(
        IReadOnlyList<EntityPipeline> wanted,
        Func<List<EntityPipeline>, Task> scan,
        CancellationToken cancel
    )
    {
        while (wanted.Except(_refused).ToList() is [_, ..] others)
        {
            try
            {
                await scan(others);
                return;
            }
            catch (SyncException error)
                when (error.RefusedPipeline is int refused && others.Contains(pipelines[refused]))
            {
                if (!await pipelines[refused].DeletePolicy.IsRefusedAloneAsync(cancel))
                    throw;
                _refused.Add(pipelines[refused]);
                _first ??= ExceptionDispatchInfo.Capture(error);
            }
        }
    }

    public void ThrowIfAny() => _first?.Throw();
}
