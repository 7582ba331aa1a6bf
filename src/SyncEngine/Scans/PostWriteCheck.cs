using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Loading;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Scans;

/// <summary>
/// Compares entities with the target again after they were written. A successful write may leave a difference, for
/// example when a trigger changes a value.
/// </summary>
/// <param name="earlier">The differences that the same scan found before it was stopped.</param>
internal sealed class PostWriteCheck(WarningList warnings, Drift? earlier = null) : IWriteObserver
{
    private const int MaxFieldsNamed = 10;

    private readonly DriftCollector _left = new(earlier);
    private readonly Dictionary<EntityPipeline, SortedSet<string>> _fields = [];

    public Drift? Drift => _left.Drift;

    public Task BeforeAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel) => Task.CompletedTask;

    public async Task AfterAsync(EntityPipeline pipeline, EntityBatch loaded, CancellationToken cancel)
    {
        foreach (Difference difference in loaded.Entities.Count == 0 ? [] : await pipeline.CompareAsync(loaded, cancel))
        {
            _left.Add(pipeline.IdOf(difference.Key));
            lock (_fields)
            {
                _fields.TryAdd(pipeline, new(StringComparer.Ordinal));
                _fields[pipeline].UnionWith(NamesIn(difference).Take(MaxFieldsNamed - _fields[pipeline].Count));
            }
        }
    }

    /// <summary>
    /// Warns of the fields that still differ, and names the target's triggers or ingest pipelines as possible causes.
    /// </summary>
    public async Task WarnAsync(CancellationToken cancel)
    {
        foreach ((EntityPipeline pipeline, SortedSet<string> fields) in _fields)
        {
            IReadOnlyList<string> rewriters = await pipeline.CallTargetAsync(
                target => target.ListRewritersAsync(cancel),
                cancel
            );
            string cause =
                rewriters.Count == 0
                    ? "Something in the target changes them"
                    : $"The cause may be {string.Join(", or ", rewriters)}";
            warnings.Add(
                MessageCode.ChangedByTarget,
                $"Some entities still differ after they were written, in {string.Join(", ", fields)}. {cause}. "
                    + "If the target is meant to set a value, leave it out of \"columns\", or list it under \"insert_only\" or \"verify_ignore\"."
            );
        }
    }

    /// <summary>
    /// The names of the fields that differ. Row keys are removed, so <c>lines[7].price</c> becomes <c>lines.price</c>,
    /// because row contents must stay out of logs.
    /// </summary>
    public static IEnumerable<string> NamesIn(Difference difference)
    {
        return difference.Fields.Count == 0
            ? ["whether they exist"]
            : difference.Fields.Select(field => WithoutKeys(field.Field));

        static string WithoutKeys(string field) =>
            field.IndexOf('[') is >= 0 and int open
                ? field[..open] + field[(Math.Max(open, field.LastIndexOf(']')) + 1)..]
                : field;
    }
}
