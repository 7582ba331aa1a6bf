using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// Binds a domain and runs some work on it. If a schema migration or a server restart invalidates the binding
/// meanwhile, it binds the domain again and repeats the work.
/// </summary>
internal sealed class RebindLoop(DomainBinder binder, WarningList warnings, TimeProvider time)
{
    private const int MaxInARow = 20;
    private const int MaxInAll = 1000;

    /// <summary>An attempt that lasts this long has made progress, and resets the count of failures in a row.</summary>
    private static readonly TimeSpan MinProgressTime = TimeSpan.FromSeconds(2);

    private static readonly TimeSpan ConfirmTimeout = TimeSpan.FromSeconds(10);

    /// <param name="work">Has to be safe to repeat.</param>
    public async Task<T> RunAsync<T>(
        DomainFiles files,
        bool writes,
        Func<BoundDomain, Task<T>> work,
        CancellationToken cancel
    )
    {
        List<AddedColumn> dueColumns = [];
        for (int inARow = 1, inAll = 1; ; inARow++, inAll++)
        {
            BoundDomain? bound = null;
            long started = time.GetTimestamp();
            try
            {
                bound = await binder.BindAsync(files, writes, cancel, dueColumns);
                bound.AddedColumns.Start(writes, warnings.Add);
                foreach (Problem warning in bound.RunWarnings)
                    warnings.Add(warning.ToMessage());
                return await work(bound);
            }
            catch (Exception error) when (!cancel.IsCancellationRequested && MayStemFromMigration(error))
            {
                if (error is not SyncException { Fault: Fault.Outdated } && !await IsOutdatedAsync(bound))
                    throw;

                inARow = time.GetElapsedTime(started) > MinProgressTime ? 0 : inARow;
                if (inARow == MaxInARow || inAll == MaxInAll)
                    throw new SyncException(
                        Fault.Fatal,
                        MessageCode.SchemaKeepsChanging,
                        $"{error.Message} Gave up after {inAll} tries; the next run picks up the work.",
                        error
                    );
            }
        }
    }

    private static bool MayStemFromMigration(Exception error) =>
        error switch
        {
            SyncException { Fault: Fault.Busy or Fault.Paused } or SyncException { InnerException: SyncException } =>
                false,
            ConfigurationException or OperationCanceledException => false,
            _ => true,
        };

    private async Task<bool> IsOutdatedAsync(BoundDomain? bound)
    {
        using var timeout = new CancellationTokenSource(ConfirmTimeout, time);
        try
        {
            await (bound?.EnsureUnchangedAsync(timeout.Token) ?? Task.CompletedTask);
            return false;
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException)
        {
            return error is SyncException { Fault: Fault.Outdated };
        }
    }
}
