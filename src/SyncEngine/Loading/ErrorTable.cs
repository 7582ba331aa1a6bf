using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>The error table, as one run sees it. A row leaves it only because its entity has loaded.</summary>
internal sealed class ErrorTable(
    IReadOnlyList<EntityPipeline> pipelines,
    IControlStore control,
    long run,
    WarningList warnings
) : IFailureRecorder
{
    private const int MaxMessageLength = 1000;

    // Hashes rather than keys keep a large table small; a false match costs one needless delete.
    private readonly HashSet<int> _failed = [];

    /// <summary>Whether a rebuild is under way, which has to hear of every key that the live index is sent.</summary>
    public bool JournalsKeys { get; set; }

    public bool HasFailed(EntityPipeline pipeline, Key key)
    {
        lock (_failed)
            return _failed.Contains(HashCode.Combine(pipeline.Index, key));
    }

    /// <summary>Learns which entities have failed, and gives each id the spelling under which it will be cleared.</summary>
    public async Task OpenAsync(CancellationToken cancel)
    {
        List<(string, string)> respelled = [];
        int foreign = 0;
        await control.ScanErrorsAsync(
            (id, _) =>
            {
                if (KeySelectors.Resolve(pipelines, id) is not (EntityPipeline pipeline, Key key))
                    foreign++;
                else if (Remember(pipeline, key) is string spelling && spelling != id)
                    respelled.Add((id, spelling));
            },
            cancel
        );
        await control.RenameErrorsAsync(respelled, cancel);
        if (foreign > 0)
            warnings.Add(
                $"{foreign} rows of the error table do not fit this domain's key, so they cannot be retried. See `syncengine errors list`, and dismiss them."
            );
    }

    /// <summary>Adds the entities that wait for a retry, but not those that this run has already tried.</summary>
    public Task AddPendingAsync(DomainKeySet into, CancellationToken cancel, IReadOnlyList<string>? selectors = null) =>
        control.ScanErrorsAsync(
            (id, failedIn) =>
            {
                if (
                    failedIn != run
                    && EntityId.IsSelected(id, selectors)
                    && KeySelectors.Resolve(pipelines, id) is (EntityPipeline pipeline, Key key)
                )
                {
                    // Another shard may have recorded it since this run began, and loading it has to clear that row too.
                    Remember(pipeline, key);
                    into[pipeline.Index].Add(key);
                }
            },
            cancel
        );

    public async Task RecordAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> loaded,
        IReadOnlyList<EntityFailure> failures,
        CancellationToken cancel
    )
    {
        if (JournalsKeys)
            await control.EnqueueAsync(
                QueueNames.Rebuild,
                new(
                    QueueItem.NewId(),
                    [.. loaded.Concat(failures.Select(failure => failure.Key)).Select(pipeline.IdOf)]
                ),
                cancel
            );
        await control.RecordErrorsAsync(
            run,
            [.. failures.Select(failure => (Remember(pipeline, failure.Key), Describe(failure)))],
            cancel
        );
        if (_failed.Count > 0)
            await control.ClearErrorsAsync(
                [.. loaded.Where(key => HasFailed(pipeline, key)).Select(pipeline.IdOf)],
                cancel
            );
    }

    // The text that broke the target must not break the error table too.
    private static string Describe(EntityFailure failure) =>
        string.Concat(
            ValueText
                .Abbreviate(failure.Error.Message + failure.Error.Detail, MaxMessageLength)
                .Replace("\0", @"\0")
                .EnumerateRunes()
        );

    private string Remember(EntityPipeline pipeline, Key key)
    {
        lock (_failed)
            _failed.Add(HashCode.Combine(pipeline.Index, key));
        return pipeline.IdOf(key);
    }
}
