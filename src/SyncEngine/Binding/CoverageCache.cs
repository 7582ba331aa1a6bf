using SyncEngine.Control;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>Stores a domain's coverage for <c>status</c>. Working it out takes many queries, so an idle run does not.</summary>
internal sealed class CoverageCache(BoundSource bound, IControlStore control, TimeProvider time)
{
    /// <summary>A new trigger or an edited function changes it too, and shows in no version.</summary>
    private static readonly TimeSpan Lifetime = TimeSpan.FromHours(1);

    /// <returns>The warnings for this run.</returns>
    public async Task<IEnumerable<string>> RenewAsync(StateEntries entries, CancellationToken cancel)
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

        return coverage.Gaps.Where(gap => gap.IsAlarming).Select(gap => gap.ToString());
    }
}
