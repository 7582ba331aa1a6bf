using SyncEngine.Control;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>
/// Keeps a domain's coverage in the control tables, for <c>status</c>. Computing it takes many catalog queries, so a
/// run reuses the stored coverage while it is current.
/// </summary>
internal sealed class CoverageCache(BoundSource bound, IControlStore control, TimeProvider time)
{
    /// <summary>
    /// Stored coverage expires, because a new trigger or an edited function changes the coverage without changing the
    /// schema's version.
    /// </summary>
    private static readonly TimeSpan Lifetime = TimeSpan.FromHours(1);

    /// <summary>Computes and stores the coverage if the stored one is out of date.</summary>
    /// <returns>The gaps that every run warns of.</returns>
    public async Task<IEnumerable<CodedMessage>> RenewAsync(StateEntries entries, CancellationToken cancel)
    {
        string basis = Digest.Of([
            bound.Domain.Fingerprint,
            bound.Source.Catalog.Version,
            bound.Definition.Audit?.ToString(),
            .. bound.FollowedTables.Select(table => table.Digest),
            .. bound.Log?.Obstacles.Values ?? [],
            .. bound.Source.UnlistedTables,
        ]);
        Coverage? coverage = Coverage.Of(entries);
        if (coverage?.Basis != basis || time.UtcNow() - coverage.At > Lifetime)
        {
            coverage = await CoverageAnalyzer.DescribeAsync(bound, cancel) with { Basis = basis, At = time.UtcNow() };
            await control.WriteStateAsync(Coverage.Name, coverage.ToJson(), cancel);
        }

        return coverage.Gaps.Where(gap => gap.MissesEntities).Select(gap => gap.ToMessage());
    }
}
