using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Discovery;

/// <summary>
/// Advances each sequence of the target to where the source's sequence of the same name is, so that an application can move
/// to the copy. It creates no sequence, and sets one back only if it cycles.
/// </summary>
internal sealed class SequenceCopier(
    DiscoverySettings settings,
    TableMatcher match,
    ISequenceStore source,
    ISequenceStore target
)
{
    public async Task CopyAsync(Action<CodedMessage> warn, CancellationToken cancel)
    {
        IReadOnlyList<Sequence>[] listed = await Task.WhenAll(source.ListAsync(cancel), target.ListAsync(cancel));
        ILookup<bool, (Sequence From, Sequence To)> byReadable = listed[0]
            .Where(sequence => TablePattern.Includes(settings, match.Source, sequence.Name))
            .Join(
                listed[1],
                from => from.Name with { Schema = match.TargetSchemaOf(from.Name.Schema) },
                to => to.Name,
                (from, to) => (From: from, To: to)
            )
            .ToLookup(pair => pair.From.IsReadable && pair.To.IsReadable);

        // The sequence of a column is advanced past the column's largest value anyway.
        if (
            byReadable[false].Where(pair => pair.To is not { IsOwned: true, IsReadable: true, Increment: > 0 }).ToList()
            is [_, ..] hidden
        )
            warn(
                new(
                    MessageCode.SequenceBehind,
                    $"The role cannot read {string.Join(", ", hidden.Take(10).Select(pair => pair.From.IsReadable ? $"{pair.To.Name} in the target" : $"{pair.From.Name} in the source"))}, so the target's sequence may be behind. "
                        + "Grant SELECT on the sequence, or add it to \"except\"."
                )
            );

        List<(Sequence From, Sequence To)> pairs = [.. byReadable[true]];
        if (pairs.Count == 0)
            return;

        IReadOnlyList<SequenceValue>[] values = await Task.WhenAll(
            source.ReadAsync(pairs.ConvertAll(pair => pair.From), cancel),
            target.ReadAsync(pairs.ConvertAll(pair => pair.To), cancel)
        );
        foreach (
            ((Sequence from, Sequence to), SequenceValue wanted, SequenceValue held) in pairs.Zip(values[0], values[1])
        )
        {
            int direction = Int128.Sign(wanted.Next(from.Increment) - held.Next(to.Increment));
            if (direction == Math.Sign(to.Increment) || (to.Cycles && direction != 0))
                await AdvanceAsync(to, wanted, warn, cancel);
        }
    }

    private async Task AdvanceAsync(
        Sequence sequence,
        SequenceValue value,
        Action<CodedMessage> warn,
        CancellationToken cancel
    )
    {
        try
        {
            await target.SetAsync(sequence, value, cancel);
        }
        catch (SyncException error) when (error.Fault is Fault.Data or Fault.Denied)
        {
            warn(
                new(
                    MessageCode.SequenceBehind,
                    $"The sequence {sequence.Name} is behind the source's, and could not be advanced. {error.Message}"
                )
            );
        }
    }
}
