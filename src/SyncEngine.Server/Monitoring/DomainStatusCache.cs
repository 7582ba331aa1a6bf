using System.Collections.Concurrent;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Server.Reloading;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Server.Monitoring;

/// <summary>
/// A domain's status as the HTTP API returns it: the stored status, and the worker's own facts such as the next run.
/// </summary>
internal sealed record DomainView : DomainStatus
{
    public DomainView(DomainStatus status)
        : base(status) { }

    public string? Schedule { get; init; }

    public DateTime? NextRun { get; init; }

    /// <summary>What is wrong with the domain's files, if anything.</summary>
    public string? Problem { get; init; }

    /// <summary>When the status was read. During an outage, the last status that could be read is returned.</summary>
    public DateTime? ReadAt { get; init; }

    internal bool IsSynced { get; init; }

    /// <summary>When this worker first saw the domain.</summary>
    internal DateTime KnownSince { get; init; }
}

/// <summary>
/// Reads each domain's status from the control tables, a few at a time for each source, and keeps the last result for
/// use during an outage.
/// </summary>
internal sealed class DomainStatusCache(Engine engine, DomainCatalog catalog, TimeProvider time)
{
    public const int ReadsPerSource = 4;

    private static readonly string NoAnswer = new CodedMessage(
        MessageCode.ServerUnavailable,
        "The control tables did not answer in time."
    ).ToString();

    private static readonly TimeSpan ReadTimeout = TimeSpan.FromSeconds(5);

    /// <summary>
    /// How long a caller waits for a fresh status before it gets the cached one. The wait is shorter if the last read
    /// failed.
    /// </summary>
    private static readonly (TimeSpan Usual, TimeSpan InOutage) CallerWait = (
        TimeSpan.FromSeconds(3),
        TimeSpan.FromSeconds(0.5)
    );

    /// <summary>
    /// If a read times out and the cached status is older than this, the domain is reported as unreachable. Its read is
    /// then queued behind reads that hang.
    /// </summary>
    private static readonly TimeSpan MaxAge = TimeSpan.FromSeconds(15);

    private readonly ConcurrentDictionary<string, CachedStatus> _entries = new();
    private readonly ConcurrentDictionary<string, SemaphoreSlim> _sources = new();

    /// <summary>The cached status of each domain for which a read has been tried.</summary>
    public IReadOnlyList<DomainView> All => [.. catalog.All.Select(domain => Latest(domain.Name)).OfType<DomainView>()];

    /// <summary>
    /// Like <see cref="All"/>, but first reads each status that nobody has asked for lately. It blocks, because an exporter reads
    /// gauges synchronously.
    /// </summary>
    public IReadOnlyList<DomainView> ReadRecent()
    {
        IEnumerable<HostedDomain> outdated = catalog.All.Where(domain =>
            time.UtcNow() - EntryOf(domain).AskedAt > MaxAge
        );
        Task.WaitAll(outdated.Select(domain => ReadAsync(domain, CancellationToken.None)));
        return All;
    }

    /// <returns>The cached status, or null if no read has been tried yet.</returns>
    public DomainView? Latest(string name) =>
        catalog.Find(name) is { } domain && EntryOf(domain) is { IsKnown: true } entry ? ViewOf(domain, entry) : null;

    public async Task<IReadOnlyList<DomainView>> ReadAllAsync(CancellationToken cancel) =>
        await Task.WhenAll(catalog.All.Select(domain => ReadAsync(domain, cancel)));

    public async Task<DomainView> ReadAsync(HostedDomain domain, CancellationToken cancel)
    {
        CachedStatus entry = EntryOf(domain);
        entry.AskedAt = time.UtcNow();
        Task reading = entry.Reads.JoinAsync(() => ReadThrottledAsync(domain, entry));
        try
        {
            await reading.WaitAsync(entry.Error is null ? CallerWait.Usual : CallerWait.InOutage, time, cancel);
        }
        catch (TimeoutException)
        {
            if (entry.Status is null || time.UtcNow() - entry.ReadAt > MaxAge)
                entry.Error ??= NoAnswer;
        }

        return ViewOf(domain, entry);
    }

    private CachedStatus EntryOf(HostedDomain domain) => _entries.GetOrAdd(domain.Name, _ => new(time.UtcNow()));

    /// <returns>Whether the status could be read.</returns>
    private async Task<bool> ReadThrottledAsync(HostedDomain domain, CachedStatus entry)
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
            entry.Error = error is OperationCanceledException ? NoAnswer : error.WithCode();
            entry.IsMisconfigured = error is ConfigurationException;
        }
        finally
        {
            source.Release();
        }

        return entry.Error is null;
    }

    private DomainView ViewOf(HostedDomain domain, CachedStatus entry)
    {
        DomainStatus status = entry.Status ?? new(domain.Name);
        (string? error, DateTime now) = (entry.Error, time.UtcNow());
        return new(status)
        {
            Error = error,
            IsMisconfigured =
                status.IsMisconfigured || domain.Problem is not null || (error is not null && entry.IsMisconfigured),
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

    /// <summary>One domain's last status and last read error, and its read in progress.</summary>
    private sealed class CachedStatus(DateTime knownSince)
    {
        public SharedCall<bool> Reads { get; } = new();

        public DateTime KnownSince => knownSince;

        public DomainStatus? Status { get; set; }

        public DateTime? AskedAt { get; set; }

        public DateTime? ReadAt { get; set; }

        public string? Error { get; set; }

        public bool IsMisconfigured { get; set; }

        public bool IsKnown => Status is not null || Error is not null;
    }
}
