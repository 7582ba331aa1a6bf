using SyncEngine.Configuration;
using SyncEngine.Runs;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>Validates the public option records, and converts them to the internal types that the runs use.</summary>
internal static class OptionValidator
{
    /// <exception cref="ConfigurationException">The options contradict each other.</exception>
    public static BackfillPlan Of(BackfillOptions options)
    {
        Shard? shard = options.Shard is { } text ? ParseShard(text) : null;
        int? rate = RateOf(options.MaxRate);
        DateTime? since = options.Since?.UtcDateTime;
        var plan = new BackfillPlan(options.FromKey, options.ToKey, since, shard, options.Rebuild, rate)
        {
            KeepsOld = options.KeepOld,
        };
        if (plan.KeepsOld && !plan.IsRebuild)
            throw Invalid("--keep-old", "Only a rebuild has an old index.", "Add --rebuild.");
        if (plan.IsRebuild && (plan.IsPart || shard is not null))
            throw Invalid(
                "--rebuild",
                "A rebuild loads everything, in one process.",
                "Leave out --from-key, --to-key, --since and --shard."
            );
        return plan;
    }

    public static int? RateOf(int? rate) =>
        rate <= 0 ? throw Invalid("--max-rate", "The rate must be above 0.", "Give it in entities a second.") : rate;

    private static Shard ParseShard(string text) =>
        Shard.Parse(text)
        ?? throw Invalid(
            "--shard",
            $"\"{text}\" is not a shard.",
            $"Write I/N with I from 0 to N-1 and N at most {Shard.MaxCount}, as in 0/4."
        );

    private static ConfigurationException Invalid(string option, string message, string fix) =>
        new(MessageCode.InvalidArgument, new Place(option), message, fix);
}
