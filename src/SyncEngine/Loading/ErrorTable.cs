using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>
/// One run's access to the error table. It records the entities that fail, and removes a row only when its entity has
/// loaded.
/// </summary>
/// <param name="wasEmpty">Whether the table has no rows but those that this run records, which saves reading it.</param>
internal sealed class ErrorTable(
    IReadOnlyList<EntityPipeline> pipelines,
    IControlStore control,
    long run,
    bool wasEmpty,
    WarningList warnings
) : IFailureRecorder
{
    private const int MaxMessageLength = 1000;

    // Hashes of the failed keys take less memory than the keys. A hash collision costs only one needless DELETE.
    private readonly HashSet<int> _failed = [];

    /// <summary>
    /// Set while a rebuild is under way. Every key that is written to the live index is then also queued for the new
    /// index.
    /// </summary>
    public bool JournalsKeys { get; set; }

    /// <summary>About how many entities have been in the error table during this run.</summary>
    public int Count => _failed.Count;

    public bool HasFailed(EntityPipeline pipeline, Key key)
    {
        lock (_failed)
            return _failed.Contains(HashCode.Combine(pipeline.Index, key));
    }

    /// <summary>
    /// Reads which entities have failed. It rewrites each stored id in its canonical form, because rows are later
    /// deleted by that exact text.
    /// </summary>
    public async Task OpenAsync(CancellationToken cancel)
    {
        List<(string, string)> renamed = [];
        List<string> unknown = [];
        await ScanAsync(
            (id, _) =>
            {
                if (KeySelectors.Resolve(pipelines, id) is not (EntityPipeline pipeline, Key key))
                    unknown.Add(id);
                else if (Remember(pipeline, key) is string canonical && canonical != id)
                    renamed.Add((id, canonical));
            },
            cancel
        );
        await control.RenameErrorsAsync(renamed, cancel);

        // With discovery, an unknown id belongs to a table that was dropped, stopped or renamed. Its error row is not needed,
        // because the table is compared in full before it is synced again.
        if (unknown.Count > 0 && pipelines[0].IsDiscovered)
            await control.ClearErrorsAsync(unknown, cancel);
        else if (unknown.Count > 0)
            warnings.Add(
                MessageCode.ErrorsCannotBeRetried,
                $"{unknown.Count} rows of the error table do not fit this domain's key, so they cannot be retried. See `syncengine errors list`, and dismiss them."
            );
    }

    /// <summary>
    /// Adds the keys of the failed entities for a retry, except those that have failed in this same run.
    /// </summary>
    public Task AddPendingAsync(DomainKeySet into, CancellationToken cancel, IReadOnlyList<string>? selectors = null) =>
        ScanAsync(
            (id, failedIn) =>
            {
                if (
                    failedIn != run
                    && EntityKeyJson.IsSelected(id, selectors)
                    && KeySelectors.Resolve(pipelines, id) is (EntityPipeline pipeline, Key key)
                )
                {
                    // Another shard may have recorded this failure after our run read the table. Remember it, or
                    // loading the entity would leave its error row behind.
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

    // The error message, made safe to store. It may quote the very value that the target refused, such as text with a
    // NUL character.
    private static string Describe(EntityFailure failure) =>
        string.Concat(
            ValueText
                .Abbreviate(failure.Error.WithCode() + failure.Error.Detail, MaxMessageLength)
                .Replace("\0", @"\0")
                .EnumerateRunes()
        );

    private Task ScanAsync(Action<string, long?> visitIdAndRun, CancellationToken cancel) =>
        wasEmpty && Count == 0 ? Task.CompletedTask : control.ScanErrorsAsync(visitIdAndRun, cancel);

    private string Remember(EntityPipeline pipeline, Key key)
    {
        lock (_failed)
            _failed.Add(HashCode.Combine(pipeline.Index, key));
        return pipeline.IdOf(key);
    }
}
