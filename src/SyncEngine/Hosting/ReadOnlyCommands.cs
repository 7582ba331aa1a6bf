using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Loading;
using SyncEngine.Runs;
using SyncEngine.Scans;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>
/// Carries out <c>verify</c> and <c>run --dry-run</c>. They write nothing to the target, so they take no domain lock
/// and add no run to the history.
/// </summary>
internal sealed class ReadOnlyCommands(
    DomainFiles files,
    RebindLoop binder,
    ControlStoreFactory controls,
    CommandContext context,
    CancellationToken cancel
)
{
    private static readonly TimeSpan RecordTimeout = TimeSpan.FromSeconds(2);

    private readonly DateTime _began = context.Time.UtcNow();

    /// <param name="selectors">The keys to preview. Null previews all that the next run would load.</param>
    public Task<(DifferenceSummary Changes, DifferenceSummary Failures)> PreviewAsync(
        IReadOnlyList<string>? selectors
    ) =>
        binder.RunAsync(
            files,
            writes: false,
            bound =>
            {
                KeySelectors.RequireValid(bound.Pipelines, selectors ?? [], "--keys");
                foreach (Problem stopped in bound.Discovery?.Stopped ?? [])
                    context.Warnings.Add(stopped.ToMessage());
                return ReadAsync(bound, (services, _) => services.DryRun.PreviewAsync(selectors, cancel));
            },
            cancel
        );

    /// <returns>The verifier, which the caller must dispose, and the finished comparison.</returns>
    public Task<(VerifyStep Verifier, FinishedComparison Compared)> VerifyAsync(
        int? rate,
        bool repairs,
        DateTime? notBefore
    ) => binder.RunAsync(files, repairs, bound => VerifyAsync(bound, rate, notBefore), cancel);

    public Task<long> CountErrorsAsync() =>
        context.Policy.RetryAsync(
            async () =>
            {
                await using IControlStore control = await OpenAsync(ControlAccess.Read, cancel);
                return await control.CountErrorsAsync(cancel);
            },
            cancel
        );

    private async Task<(VerifyStep, FinishedComparison)> VerifyAsync(BoundDomain bound, int? rate, DateTime? notBefore)
    {
        (StateEntries entries, SyncState syncState) = await ReadAsync(bound, async (services, control) =>
        {
            StateEntries entries = await StateEntries.ReadAsync(control, cancel);
            return (entries, (await services.Reconciler.PreviewAsync(entries, checksCanaries: false, cancel)).State);
        });

        (_, FaultPolicy policy, TimeProvider time, ProgressReporter progress, WarningList warnings) = context;
        IReadOnlyList<EntityPipeline> pipelines = bound.Pipelines;
        using var scanLock = new ScanChangeLock();
        var scanner = new KeyScanner(pipelines.Count, scanLock, bound.Lookups, progress, time);
        var stamps = new StampReader(bound.Source, pipelines, policy, time);
        var verifier = new VerifyStep(pipelines, bound.Definition.TimeZone, stamps, bound.Lookups, warnings, time);
        try
        {
            var verification = new VerifyRun(bound, scanner, verifier, TryOpenStoreAsync, policy, warnings, time)
            {
                NotBefore = notBefore,
            };
            FinishedComparison compared = await verification.RunAsync(entries, syncState, rate, _began, cancel);
            if (compared.HadWatermark)
                await TryRecordAsync(bound, compared, verifier);
            return (verifier, compared);
        }
        catch
        {
            using (verifier)
                await TryRecordSuspectsAsync(bound, entries.Watermark is null ? [] : verifier.ListSuspects());
            throw;
        }
    }

    /// <summary>
    /// Stores the differences that a stopped verification had found. They are unconfirmed, but <c>status</c> must not
    /// report the domain as ok.
    /// </summary>
    private async Task TryRecordSuspectsAsync(BoundDomain bound, IEnumerable<string> suspects)
    {
        using var timeout = new CancellationTokenSource(RecordTimeout, context.Time);
        try
        {
            if (!suspects.Any())
                return;

            await using IControlStore control = await OpenAsync(ControlAccess.Write, timeout.Token);
            await new ProofStore(bound.Pipelines, control, context.Warnings).AddSuspectsAsync(suspects, timeout.Token);
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException or IOException)
        {
            // Let the caller report why the verification stopped, which matters more than this failure.
        }
    }

    private async Task TryRecordAsync(BoundDomain bound, FinishedComparison compared, VerifyStep verifier)
    {
        var left = new DriftCollector();
        left.Add(bound.Pipelines, verifier.Confirmed);
        try
        {
            await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
            var proofs = new ProofStore(bound.Pipelines, control, context.Warnings);
            await proofs.RecordAsync(
                compared.Checkpoint,
                left,
                cancel,
                isConclusive: verifier.Unstable.Count == 0 && bound.Discovery?.Stopped is null or []
            );
        }
        catch (SyncException error)
        {
            context.Progress.Step($"the result is not stored, so `status` does not show it. {error.Message}");
        }
    }

    private async Task<IControlStore?> TryOpenStoreAsync(CancellationToken token)
    {
        try
        {
            return await OpenAsync(ControlAccess.Lock, token);
        }
        catch (SyncException)
        {
            return null;
        }
    }

    private Task<T> ReadAsync<T>(BoundDomain bound, Func<RunServices, IControlStore, Task<T>> read) =>
        context.Policy.RetryAsync(
            async () =>
            {
                await using IControlStore control = await OpenAsync(ControlAccess.Read, cancel);
                await using var services = new RunServices(context, new(bound, control, Run: -1, new(files.Name)));
                return await read(services, control);
            },
            cancel
        );

    private Task<IControlStore> OpenAsync(ControlAccess access, CancellationToken token) =>
        controls.OpenAsync(files.Domain!, access, token);
}
