using System.Globalization;
using System.Numerics;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>
/// Parses selectors, which are keys as users write them: <c>12</c>, the range <c>5..9</c>, or <c>{"order_id": 7}</c>. A
/// long range is not enumerated; the source and the target are asked which of its keys exist.
/// </summary>
internal static class KeySelectors
{
    private const int ShortRange = 10_000;

    /// <summary>Splits a list of selectors at the commas that are outside braces and quotes.</summary>
    public static IEnumerable<string> Split(string list)
    {
        List<string> selectors = [];
        (int start, int depth, bool quoted) = (0, 0, false);
        for (int i = 0; i < list.Length; i++)
        {
            switch (list[i])
            {
                case '\\' when quoted:
                    i++;
                    break;
                case '"' when depth > 0:
                    quoted = !quoted;
                    break;
                case '{' when !quoted:
                    depth++;
                    break;
                case '}' when !quoted && depth > 0:
                    depth--;
                    break;
                case ',' when depth == 0:
                    selectors.Add(list[start..i]);
                    start = i + 1;
                    break;
            }
        }

        selectors.Add(list[start..]);
        return selectors.Select(selector => selector.Trim()).Where(selector => selector != "");
    }

    /// <summary>The pipeline and the key of an id from the error table; null if the id fits no pipeline.</summary>
    public static (EntityPipeline Pipeline, Key Key)? Resolve(IReadOnlyList<EntityPipeline> pipelines, string id)
    {
        if (EntityKeyJson.Parse(id) is not { } parts)
            return null;

        foreach (EntityPipeline pipeline in pipelines)
        {
            if (EntityKeyJson.Match(pipeline.Key, parts, pipeline.Table) is { } key)
                return (pipeline, key);
        }

        return null;
    }

    public static bool IsValid(IReadOnlyList<EntityPipeline> pipelines, string selector) =>
        pipelines.Any(pipeline => Single(pipeline, selector) is not null || Range(pipeline.Key, selector) is not null);

    /// <exception cref="ConfigurationException">A selector fits no key of the domain.</exception>
    public static void RequireValid(
        IReadOnlyList<EntityPipeline> pipelines,
        IEnumerable<string> selectors,
        string origin
    )
    {
        if (selectors.FirstOrDefault(selector => !IsValid(pipelines, selector)) is { } wrong)
            throw NotAKey(pipelines[0], wrong, origin);
    }

    public static ConfigurationException NotAKey(EntityPipeline pipeline, string text, string origin) =>
        NotAKey(pipeline.Key, text, origin);

    public static ConfigurationException NotAKey(KeySchema shape, string text, string origin) =>
        new(
            MessageCode.InvalidArgument,
            new Place(origin),
            $"\"{ValueText.Abbreviate(text, 100)}\" is not a key of this domain.",
            $"Its key is {string.Join('|', shape.Columns.Select(column => $"{column.Name} ({column.Type.Name})"))}; a range is low..high."
        );

    public static async Task AddAsync(
        IReadOnlyList<EntityPipeline> pipelines,
        IEnumerable<string> selectors,
        DomainKeySet into,
        CancellationToken cancel
    )
    {
        List<string> plain = await RowEventSelectors.FollowAsync(pipelines, selectors, into, cancel);
        foreach (EntityPipeline pipeline in pipelines)
        {
            List<KeyRange> ranges = [];
            foreach (string selector in plain)
            {
                // Text such as "a..b" can be a key as well as a range, so both are added. Loading an extra key does no
                // harm.
                if (Single(pipeline, selector) is { } key)
                    into[pipeline.Index].Add(key);
                if (Range(pipeline.Key, selector) is { } range)
                    ranges.Add(range);
            }

            await AddRangesAsync(pipeline, ranges, into[pipeline.Index], cancel);
        }
    }

    public static Key? Single(EntityPipeline pipeline, string selector) =>
        Single(pipeline.Key, pipeline.Table, selector);

    public static Key? Single(KeySchema shape, string? table, string selector) =>
        EntityKeyJson.Parse(selector) is { } id ? EntityKeyJson.Match(shape, id, table) : shape.Parse(selector);

    public static KeyRange? Range(KeySchema shape, string selector) =>
        !selector.StartsWith('{')
        && selector.Split("..") is [{ Length: > 0 } low, { Length: > 0 } high]
        && shape.Parse(low.Trim()) is { } from
        && shape.Parse(high.Trim()) is { } to
        && !(Whole(from) > Whole(to))
            ? new(from, to)
            : null;

    private static BigInteger? Whole(Key? key) =>
        BigInteger.TryParse(
            key?.Text,
            NumberStyles.AllowLeadingSign,
            CultureInfo.InvariantCulture,
            out BigInteger number
        )
        && number.ToString(CultureInfo.InvariantCulture) == key?.Text
            ? number
            : null;

    private static async Task AddRangesAsync(
        EntityPipeline pipeline,
        List<KeyRange> ranges,
        KeySet into,
        CancellationToken cancel
    )
    {
        List<KeyRange> listed = [];
        foreach (KeyRange range in ranges)
        {
            // A short integer range is enumerated. That finds its deleted entities without listing all keys of the
            // target.
            bool isShort = Whole(range.To) - Whole(range.From) < ShortRange;
            for (BigInteger? number = Whole(range.From); isShort && number <= Whole(range.To); number++)
                into.Add(new Key(number.Value.ToString(CultureInfo.InvariantCulture)));
            if (isShort && pipeline.Key.Columns[0].Type.IsNumber)
                continue;

            listed.Add(range);
            await pipeline.AddKeysAsync(range, into, cancel);
        }

        if (listed.Count > 0)
        {
            using var extras = new KeySet();
            await ExtraEntityFinder.FindAsync(pipeline, extras, warnings: null, cancel);
            List<(object?[] From, object?[] To)> bounds =
            [
                .. listed.Select(range =>
                    (pipeline.Key.Values(range.From!.Value)!, pipeline.Key.Values(range.To!.Value)!)
                ),
            ];
            into.AddRange(
                extras
                    .Read()
                    .Where(key =>
                        pipeline.Key.Values(key) is { } values
                        && bounds.Exists(range =>
                            ValueOrder.Compare(range.From, values) <= 0 && ValueOrder.Compare(values, range.To) <= 0
                        )
                    )
            );
        }
    }
}
