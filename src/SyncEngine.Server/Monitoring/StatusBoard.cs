using System.Collections.Concurrent;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Server.Reloading;
using SyncEngine.Values;

namespace SyncEngine.Server.Monitoring;

/// <summary>A domain's stored status, with what only the worker knows.</summary>
internal sealed record DomainView : DomainStatus
{
    public DomainView(DomainStatus status)
        : base(status) { }

    public string? Schedule { get; init; }

    public DateTime? NextRun { get; init; }

    /// <summary>What is wrong with the domain's files.</summary>
    public string? Problem { get; init; }

    /// <summary>When the figures were read. In an outage they are the last that could be.</summary>
    public DateTime? ReadAt { get; init; }

    internal bool IsSynced { get; init; }

    /// <summary>When this worker first had the domain.</summary>
    internal DateTime KnownSince { get; init; }
}

/// <summary>Reads the domains' status, a few at a time for each source, and keeps the last reading of each.</summary>
internal sealed class StatusBoard(Engine engine, DomainCatalog catalog, TimeProvider time)
{
    public const int ReadsPerSource = 4;

    private const string NoAnswer = "The control tables did not answer in time.";

    private static readonly TimeSpan ReadTimeout = TimeSpan.FromSeconds(5);

    /// <summary>How long a caller waits for a fresh reading; and how long, if the last one failed.</summary>
    private static readonly (TimeSpan Usual, TimeSpan InOutage) Patience = (
        TimeSpan.FromSeconds(3),
        TimeSpan.FromSeconds(0.5)
    );

    /// <summary>A reading that has waited this long for its turn is behind others that hang.</summary>
    private static readonly TimeSpan Overdue = TimeSpan.FromSeconds(15);

    private readonly ConcurrentDictionary<string, Entry> _entries = new();
    private readonly ConcurrentDictionary<string, SemaphoreSlim> _sources = new();

    /// <summary>The domains that have been read, or tried.</summary>
    public IReadOnlyList<DomainView> All => [.. catalog.All.Select(domain => Latest(domain.Name)).OfType<DomainView>()];

    /// <returns>Null until it has been read, or tried.</returns>
    public DomainView? Latest(string name) =>
        catalog.Find(name) is { } domain && EntryOf(domain) is { IsKnown: true } entry ? ViewOf(domain, entry) : null;

    public async Task<IReadOnlyList<DomainView>> ReadAllAsync(CancellationToken cancel) =>
        await Task.WhenAll(catalog.All.Select(domain => ReadAsync(domain, cancel)));

    public async Task<DomainView> ReadAsync(HostedDomain domain, CancellationToken cancel)
    {
        Entry entry = EntryOf(domain);
        Task reading = entry.RenewAsync(() => ReadInTurnAsync(domain, entry));
        try
        {
            await reading.WaitAsync(entry.Error is null ? Patience.Usual : Patience.InOutage, time, cancel);
        }
        catch (TimeoutException)
        {
            if (entry.Status is null || time.UtcNow() - entry.ReadAt > Overdue)
                entry.Error ??= NoAnswer;
        }

        return ViewOf(domain, entry);
    }

    private Entry EntryOf(HostedDomain domain) => _entries.GetOrAdd(domain.Name, _ => new(time.UtcNow()));

    private async Task ReadInTurnAsync(HostedDomain domain, Entry entry)
    {
        SemaphoreSlim source = _sources.GetOrAdd(domain.Files.Domain?.Source?.Connection.Text ?? "", _ =>
            new(ReadsPerSource)
        );
        await source.WaitAsync();

        try
        {
            DomainStatus status = await ReadTimeout.WithinAsync(
                engine.StatusOf(domain.Files).ReadAsync,
                CancellationToken.None
            );
            long? slot = status.SlotBytes ?? (status.Capture == "log" ? entry.Status?.SlotBytes : null);
            (entry.Status, entry.ReadAt, entry.Error) = (status with { SlotBytes = slot }, time.UtcNow(), null);
        }
        catch (Exception error)
            when (error is SyncException or ConfigurationException or OperationCanceledException or IOException)
        {
            entry.Error = error is OperationCanceledException ? NoAnswer : error.Message;
            entry.IsRefused = error is ConfigurationException;
        }
        finally
        {
            source.Release();
        }
    }

    private DomainView ViewOf(HostedDomain domain, Entry entry)
    {
        DomainStatus status = entry.Status ?? new(domain.Name);
        (string? error, DateTime now) = (entry.Error, time.UtcNow());
        return new(status)
        {
            Error = error,
            IsMisconfigured =
                status.IsMisconfigured || domain.Problem is not null || (error is not null && entry.IsRefused),
            Problem = domain.Problem
                ?? (status is { IsMisconfigured: true, Failures: [var last, ..] } ? last.Message : null),
            LagSeconds = status.LagSeconds + Math.Round((now - entry.ReadAt)?.TotalSeconds ?? 0, 3),
            ReadAt = entry.ReadAt,
            Schedule = domain.Domain?.Source is { Capture: Capture.Poll } source ? source.Schedule?.Text : null,
            NextRun = domain.Domain is { } files && status.PausedAt is null ? engine.Project.NextRun(files, now) : null,
            IsSynced = domain.Files.Domain is not { Source: null },
            KnownSince = entry.KnownSince,
        };
    }

    private sealed class Entry(DateTime knownSince)
    {
        private readonly Lock _gate = new();
        private Task _last = Task.CompletedTask;
        private bool _lastHasBegun = true;

        public DateTime KnownSince => knownSince;

        public DomainStatus? Status { get; set; }

        public DateTime? ReadAt { get; set; }

        public string? Error { get; set; }

        public bool IsRefused { get; set; }

        public bool IsKnown => Status is not null || Error is not null;

        /// <summary>A reading that begins after this call, so that it shows what the caller has just done. Callers share it.</summary>
        public Task RenewAsync(Func<Task> read)
        {
            lock (_gate)
            {
                if (_lastHasBegun)
                    (_lastHasBegun, _last) = (false, FollowAsync(_last, read));
                return _last;
            }
        }

        private async Task FollowAsync(Task previous, Func<Task> read)
        {
            await previous.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing | ConfigureAwaitOptions.ForceYielding);
            lock (_gate)
                _lastHasBegun = true;
            await read();
        }
    }
}
