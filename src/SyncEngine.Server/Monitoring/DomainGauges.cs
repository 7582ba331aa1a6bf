using System.Diagnostics.Metrics;
using SyncEngine.Hosting;
using SyncEngine.Server.Jobs;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Server.Monitoring;

/// <summary>
/// Publishes each domain's status as metrics. Every series has a value even while a server is down, because an alert
/// cannot fire on a series that is absent.
/// </summary>
internal sealed class DomainGauges(DomainStatusCache statuses, WorkDispatcher dispatcher, TimeProvider time)
{
    public void Publish()
    {
        Add("healthy", null, "1 if the domain's only troubles are errors, or a first load.", view =>
            view.Healthy ? 1 : 0
        );
        Add("state", "1 for each state that applies.", view =>
            DomainStatus.States.Select(state => (state, view.State == state || view.Troubles.Contains(state) ? 1d : 0))
        );
        AddIfSynced("lag", "s", "How far the watermark is behind the source.", view =>
            view.LagSeconds ?? Since(view.KnownSince)
        );
        AddIfSynced("last_success.timestamp", "s", "When the last run completed, in Unix time.", view =>
            (view.LastSuccess - DateTime.UnixEpoch)?.TotalSeconds ?? 0
        );
        AddIfSynced("proof.age", "s", "Since the last comparison began that left no difference.", view =>
            Since(view.ProvedAt ?? DateTime.UnixEpoch)
        );
        AddIfSynced("differences", null, "Entities that the last comparison left different.", view => view.Drifted);
        AddIfSynced(
            "differences.found",
            null,
            "Entities that the last verify found different, repaired or not.",
            view => view.LastVerify is { } found ? found.Missing + found.Different + found.Extra : 0
        );
        AddIfSynced("run.duration", "s", "How long the last completed run took.", view => view.RunSeconds ?? 0);
        AddIfSynced("open_errors", null, "Entities in the error table.", view => view.OpenErrors);
        AddIfSynced("jobs.waiting", null, "Jobs and firings that have not started.", view =>
            view.Jobs.Count(job => job.State == Job.Waiting) + dispatcher.CountUnstored(view.Domain)
        );
        AddIfSynced("scan.done", null, "Entities that the unfinished scans have passed.", view =>
            ScansOf(view).Sum(scan => scan.Done)
        );
        AddIfSynced("scan.size", null, "Entities that those scans have to pass, where known.", view =>
            ScansOf(view).Sum(scan => scan.Total ?? 0)
        );
        AddIfSynced("slot.retained", "By", "Log that the source keeps for the domain's slot.", view =>
            view.SlotBytes ?? 0
        );
    }

    /// <summary>
    /// Adds zero to a domain's counters, because a counter is not exported until something has been added to it.
    /// </summary>
    public static void InitializeCounters(string domain)
    {
        foreach (
            Counter<long> counter in new[]
            {
                Instruments.Written,
                Instruments.Deleted,
                Instruments.Failed,
                Instruments.TextsSent,
                Instruments.TextsReused,
            }
        )
            counter.Add(0, Instruments.Domain(domain));
        foreach (string status in Enum.GetNames<SyncStatus>())
            Instruments.Runs.Add(0, Instruments.Domain(domain), new("status", status));
    }

    /// <summary>
    /// The unfinished scans, without the audit. An audit never ends, and would hide whether the other scans make
    /// progress.
    /// </summary>
    private static IEnumerable<BackfillProgress> ScansOf(DomainView view) =>
        view.Backfills.Concat(view.Scans.Where(scan => scan.Part != "audit"));

    private double Since(DateTime moment) => Math.Round(Math.Max(0, (time.UtcNow() - moment).TotalSeconds), 3);

    private void AddIfSynced(string name, string? unit, string description, Func<DomainView, double> read) =>
        Add(name, unit, description, view => view.IsSynced ? read(view) : null);

    private void Add(string name, string? unit, string description, Func<DomainView, double?> read) =>
        Instruments.Meter.CreateObservableGauge(
            $"syncengine.{name}",
            () =>
                from view in statuses.ReadRecent()
                let value = read(view)
                where value is not null
                select new Measurement<double>(value.Value, Instruments.Domain(view.Domain)),
            unit,
            description
        );

    /// <summary>Adds a gauge with several series for each domain. Their label has the same name as the gauge.</summary>
    private void Add(
        string name,
        string description,
        Func<DomainView, IEnumerable<(string Label, double Value)>> read
    ) =>
        Instruments.Meter.CreateObservableGauge(
            $"syncengine.{name}",
            () =>
                from view in statuses.ReadRecent()
                from series in read(view)
                select new Measurement<double>(series.Value, Instruments.Domain(view.Domain), new(name, series.Label)),
            description: description
        );
}
