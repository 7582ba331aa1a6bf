using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Runs;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>
/// Stores how a command ended, for <c>status</c>. If that fails it gives up quickly and silently, so that the command's
/// own result is still reported.
/// </summary>
/// <param name="isUnattended">
/// Whether a worker ran the command. Nobody sees the result then, so it is stored even for a domain that has never run.
/// </param>
internal sealed class OutcomeRecorder(Domain domain, ControlStoreFactory controls, bool isUnattended, TimeProvider time)
{
    private static readonly TimeSpan RecordTimeout = TimeSpan.FromSeconds(3);

    /// <summary>Stores the failure of a run.</summary>
    /// <returns>Whether the domain is paused. A run that could not begin because of a pause is not a failure.</returns>
    public async Task<bool> RecordAsync(RunSupervisor run, DomainResult result, bool wasStopped)
    {
        bool isPaused = false;
        await TryAsync(async cancel =>
        {
            isPaused = !run.HasBegun && (await ReadCommandsAsync(cancel)).PausedAt is not null;
            if (isPaused)
                return;

            bool getsRow = run.HasBegun || !result.IsMisconfigured || await HasRunAsync(cancel);
            if (!getsRow && !isUnattended)
                return;

            await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Write, cancel);
            if (getsRow)
                await run.RecordFailureAsync(control, result.Error!, wasStopped, cancel);
            else
                await SaveAsync(control, FailureOf(WorkKind.Run, result) with { IsMisconfigured = true }, cancel);
        });
        return isPaused;
    }

    /// <summary>Stores the result of a verification.</summary>
    /// <param name="hasCompared">Whether the comparison finished, even if the repair after it failed.</param>
    public Task RecordAsync(VerifyResult result, bool hasCompared) =>
        TryAsync(async cancel =>
        {
            if (!isUnattended && !await HasRunAsync(cancel))
                return;

            await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Write, cancel);
            StateEntries entries = await StateEntries.ReadAsync(control, cancel);
            string report = JsonSerializer.Serialize(result, HostingJsonContext.Default.VerifyResult);
            await control.WriteStateAsync(StateEntries.LastVerifyName, report, cancel);
            await StateEntries.SaveTimeAsync(control, StateEntries.LastVerifyAtName, time.UtcNow(), cancel);
            if (!hasCompared)
                await SaveAsync(control, FailureOf(WorkKind.Verify, result), cancel);
            else
                await StateEntries.ForgetAsync(control, entries.Failures.Where(IsCleared), cancel);

            bool IsCleared(WorkFailure failure) =>
                failure.IsClearedBy(WorkKind.Verify) && (result.Error is null || failure.Work != WorkKind.Repair);
        });

    private static Task SaveAsync(IControlStore control, WorkFailure failure, CancellationToken cancel) =>
        StateEntries.SaveAsync(control, failure.EntryName, failure, cancel);

    private WorkFailure FailureOf(string work, DomainResult result) =>
        new(work, time.UtcNow(), ValueText.Abbreviate(result.Error!, 1000));

    private async Task<OperatorCommands> ReadCommandsAsync(CancellationToken cancel)
    {
        await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Read, cancel);
        return (await StateEntries.ReadAsync(control, cancel)).Commands;
    }

    private async Task<bool> HasRunAsync(CancellationToken cancel)
    {
        await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Read, cancel);
        return await control.ListRunsAsync(1, 0, null, cancel) is [_];
    }

    private async Task TryAsync(Func<CancellationToken, Task> record)
    {
        using var timeout = new CancellationTokenSource(RecordTimeout, time);
        try
        {
            await record(timeout.Token);
        }
        catch (Exception error)
            when (error
                    is SyncException
                        or OperationCanceledException
                        or ConfigurationException
                        or IOException
                        or JsonException
                        or UnauthorizedAccessException
            )
        {
            // The role may be read-only, the server may be down, or the stored state may be unreadable.
        }
    }
}
