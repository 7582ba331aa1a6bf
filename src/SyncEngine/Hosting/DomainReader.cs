using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Loading;
using SyncEngine.Runs;
using SyncEngine.Scans;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>Carries out the commands that write nothing to a domain's target, and so need no lock and no run.</summary>
internal sealed class DomainReader(
    DomainSource files,
    RebindLoop binder,
    ControlHomes controls,
    Wiring wiring,
    CancellationToken cancel
)
{
    private static readonly TimeSpan Farewell = TimeSpan.FromSeconds(2);

    private readonly DateTime _began = wiring.Time.UtcNow();

    /// <param name="selectors">Null for all that is due.</param>
    public Task<(Findings Changes, Findings Failures)> PreviewAsync(IReadOnlyList<string>? selectors) =>
        binder.RunAsync(
            files,
            writes: false,
            bound =>
            {
                KeySelectors.RequireValid(bound.Pipelines, selectors ?? [], "--keys");
                return ReadAsync(bound, (parts, _) => parts.DryRun.PreviewAsync(selectors, cancel));
            },
            cancel
        );

    /// <returns>The caller disposes of the verifier.</returns>
    public Task<(Verifier Verifier, Compared Compared)> VerifyAsync(int? rate, bool repairs, DateTime? notBefore) =>
        binder.RunAsync(files, repairs, bound => VerifyAsync(bound, rate, notBefore), cancel);

    public Task<long> CountErrorsAsync() =>
        wiring.Policy.RetryAsync(
            async () =>
            {
                await using IControl control = await controls.OpenAsync(files.Domain!, ControlAccess.Read, cancel);
                return await control.CountErrorsAsync(null, cancel);
            },
            cancel
        );

    private async Task<(Verifier, Compared)> VerifyAsync(BoundDomain bound, int? rate, DateTime? notBefore)
    {
        (StateEntries entries, SyncState syncState) = await ReadAsync(bound, async (parts, control) =>
        {
            StateEntries entries = await StateEntries.ReadAsync(control, cancel);
            return (entries, (await parts.Reconciler.PreviewAsync(entries, checksCanaries: false, cancel)).Standing);
        });

        (IReadOnlyList<EntityPipeline> pipelines, TimeProvider time) = (bound.Pipelines, wiring.Time);
        using var turns = new Turns();
        var scan = new Scan(pipelines.Count, turns, bound.Lookups, wiring.Progress, time);
        var stamps = new Stamps(bound.Source, pipelines, wiring.Policy, time);
        var verifier = new Verifier(pipelines, bound.Definition.TimeZone, stamps, bound.Lookups, wiring.Warnings, time);
        try
        {
            var verification = new Verification(
                bound,
                scan,
                verifier,
                TryOpenStoreAsync,
                wiring.Policy,
                wiring.Warnings,
                time
            )
            {
                NotBefore = notBefore,
            };
            Compared compared = await verification.RunAsync(entries, syncState, rate, _began, cancel);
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

    /// <summary>What a stopped verification has met is no proof of anything, but the domain must not look well.</summary>
    private async Task TryRecordSuspectsAsync(BoundDomain bound, IEnumerable<string> suspects)
    {
        using var patience = new CancellationTokenSource(Farewell, wiring.Time);
        try
        {
            if (!suspects.Any())
                return;

            await using IControl control = await controls.OpenAsync(bound.Domain, ControlAccess.Write, patience.Token);
            await new Proofs(bound.Pipelines, control, wiring.Warnings).SuspectAsync(suspects, patience.Token);
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException or IOException)
        {
            // Why it stopped matters more.
        }
    }

    private async Task TryRecordAsync(BoundDomain bound, Compared compared, Verifier verifier)
    {
        var left = new DriftList();
        left.Add(bound.Pipelines, verifier.Confirmed);
        try
        {
            await using IControl control = await controls.OpenAsync(bound.Domain, ControlAccess.Write, cancel);
            await new Proofs(bound.Pipelines, control, wiring.Warnings).RecordAsync(
                compared.Checkpoint,
                left,
                cancel,
                isConclusive: verifier.Restless.Count == 0
            );
        }
        catch (SyncException error)
        {
            wiring.Progress.Step($"the result is not stored, so `status` does not show it. {error.Message}");
        }
    }

    private async Task<IControl?> TryOpenStoreAsync(CancellationToken token)
    {
        try
        {
            return await controls.OpenAsync(files.Domain!, ControlAccess.Lock, token);
        }
        catch (SyncException)
        {
            return null;
        }
    }

    private Task<T> ReadAsync<T>(BoundDomain bound, Func<RunParts, IControl, Task<T>> read) =>
        wiring.Policy.RetryAsync(
            async () =>
            {
                await using IControl control = await controls.OpenAsync(bound.Domain, ControlAccess.Read, cancel);
                await using var parts = new RunParts(wiring, new(bound, control, Run: -1, new(files.Name)));
                return await read(parts, control);
            },
            cancel
        );
}
