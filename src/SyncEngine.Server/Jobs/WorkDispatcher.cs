using System.Threading.Channels;
using Microsoft.Extensions.Hosting;
using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Server.Jobs;

/// <summary>
/// Queues work items, and starts them in order of arrival as far as <see cref="JobConcurrencyLimits"/> allows. An item
/// that finds its domain locked goes back into the queue.
/// </summary>
internal sealed class WorkDispatcher(WorkItemRunner runner, SyncSettings settings, TimeProvider time)
    : BackgroundService
{
    /// <summary>How long work may go on after a shutdown begins, before its batch is abandoned.</summary>
    public static readonly TimeSpan ShutdownGrace = TimeSpan.FromSeconds(3);

    private static readonly TimeSpan Tick = TimeSpan.FromMilliseconds(250);
    private static readonly TimeSpan BusyPause = TimeSpan.FromSeconds(2);

    private readonly JobConcurrencyLimits _limits = new(settings.MaxJobs);
    private readonly Lock _gate = new();
    private readonly List<WorkItem> _waiting = [];
    private readonly Dictionary<WorkItem, Task> _active = [];
    private readonly Channel<bool> _changed = Channel.CreateBounded<bool>(1);
    private bool _hasStopped;

    /// <summary>
    /// How many of a domain's queued work items are not stored jobs, such as the firings of a schedule.
    /// </summary>
    public int CountUnstored(string domain)
    {
        lock (_gate)
            return _waiting.Count(workItem => workItem.Domain == domain && workItem.Stored is null);
    }

    /// <summary>
    /// Queues a work item. If an equal item is already queued, or the same stored job is running, the caller shares
    /// that item's result instead.
    /// </summary>
    /// <returns>A task that gives true when the work is done, or false if the worker stops first.</returns>
    public Task<bool> AddAsync(WorkItem workItem)
    {
        lock (_gate)
        {
            if (_hasStopped)
                return Task.FromResult(false);
            IEnumerable<WorkItem> runningJobs = _active.Keys.Where(other => other.Stored is not null);
            if (_waiting.Concat(runningJobs).FirstOrDefault(workItem.IsSameAs) is { } known)
                return known.Ended.Task;

            runner.Classify(workItem);
            _waiting.Add(workItem);
        }

        _changed.Writer.TryWrite(true);
        return workItem.Ended.Task;
    }

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        using var abandon = new CancellationTokenSource();
        await using (time.CreateTimer(_ => _changed.Writer.TryWrite(true), null, Tick, Tick))
        {
            while (await _changed.Reader.ReadAsync(CancellationToken.None) && !stoppingToken.IsCancellationRequested)
                StartWhatFits(abandon.Token);
        }

        Task[] unfinished;
        lock (_gate)
        {
            _hasStopped = true;
            _waiting.ForEach(workItem => workItem.Ended.TrySetResult(false));
            unfinished = [.. _active.Values];
        }

        abandon.CancelAfter(ShutdownGrace);
        await Task.WhenAll(unfinished);
    }

    private void StartWhatFits(CancellationToken abandon)
    {
        DateTime now = time.UtcNow();
        lock (_gate)
        {
            foreach (WorkItem workItem in _active.Keys)
                workItem.Observe(now, workItem.Runner?.ProgressMarker);
            foreach (WorkItem workItem in _waiting.Where(workItem => workItem.NotBefore <= now).ToArray())
            {
                if (!_limits.CanStart(workItem, [.. _active.Keys]))
                    continue;

                workItem.Start(now);
                _waiting.Remove(workItem);
                _active[workItem] = Task.Run(() => RunAsync(workItem, abandon), CancellationToken.None);
            }
        }
    }

    private async Task RunAsync(WorkItem workItem, CancellationToken abandon)
    {
        bool isDone = await runner.TryAsync(workItem, abandon);
        lock (_gate)
        {
            _active.Remove(workItem);
            workItem.NotBefore = time.UtcNow() + BusyPause;
            if (isDone || _hasStopped)
                workItem.Ended.TrySetResult(isDone);
            else
                _waiting.Add(workItem);
        }

        _changed.Writer.TryWrite(true);
    }
}
