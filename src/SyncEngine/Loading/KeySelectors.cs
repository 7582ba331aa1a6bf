using System.Globalization;
using System.Numerics;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>Keys as people ask for them: <c>12</c>, <c>5..9</c>, or <c>{"order_id": 7}</c>. A range is never expanded; the servers say which of its keys exist.</summary>
internal static class KeySelectors
{
    private const int ShortRange = 10_000;

    /// <summary>Splits at the commas that are outside braces and quotes.</summary>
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

    /// <summary>The feed and the key that a stored id names.</summary>
    public static (Feed Feed, Key Key)? Resolve(IReadOnlyList<Feed> feeds, string id)
    {
        if (EntityId.Parse(id) is not { } parts)
            return null;

        foreach (Feed feed in feeds)
        {
            if (EntityId.Match(feed.Key, parts, feed.Table) is { } key)
                return (feed, key);
        }

        return null;
    }

    public static bool IsValid(IReadOnlyList<Feed> feeds, string selector) =>
        feeds.Any(feed => Single(feed, selector) is not null || Range(feed.Key, selector) is not null);

    /// <exception cref="ConfigurationException">A selector fits no key of the domain.</exception>
    public static void RequireValid(IReadOnlyList<Feed> feeds, IEnumerable<string> selectors, string origin)
    {
        if (selectors.FirstOrDefault(selector => !IsValid(feeds, selector)) is { } wrong)
            throw NotAKey(feeds[0], wrong, origin);
    }

    public static ConfigurationException NotAKey(Feed feed, string text, string origin) =>
        NotAKey(feed.Key, text, origin);

    public static ConfigurationException NotAKey(KeyShape shape, string text, string origin) =>
        new(
            new Place(origin),
            $"\"{ValueText.Abbreviate(text, 100)}\" is not a key of this domain.",
            $"Its key is {string.Join('|', shape.Columns.Select(column => $"{column.Name} ({column.Type.Name})"))}; a range is low..high."
        );

    public static async Task AddAsync(
        IReadOnlyList<Feed> feeds,
        IEnumerable<string> selectors,
        ChangedKeys into,
        CancellationToken cancel
    )
    {
        List<string> plain = await RowEvents.FollowAsync(feeds, selectors, into, cancel);
        foreach (Feed feed in feeds)
        {
            List<KeyRange> ranges = [];
            foreach (string selector in plain)
            {
                // Text such as "a..b" can be a key as well as a range. Loading a key too many does no harm.
                if (Single(feed, selector) is { } key)
                    into[feed.Index].Add(key);
                if (Range(feed.Key, selector) is { } range)
                    ranges.Add(range);
            }

            await AddRangesAsync(feed, ranges, into[feed.Index], cancel);
        }
    }

    public static Key? Single(Feed feed, string selector) => Single(feed.Key, feed.Table, selector);

    public static Key? Single(KeyShape shape, string? table, string selector) =>
        EntityId.Parse(selector) is { } id ? EntityId.Match(shape, id, table) : shape.Parse(selector);

    public static KeyRange? Range(KeyShape shape, string selector) =>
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

    private static async Task AddRangesAsync(Feed feed, List<KeyRange> ranges, KeySet into, CancellationToken cancel)
    {
        List<KeyRange> listed = [];
        foreach (KeyRange range in ranges)
        {
            // Trying each number of a short range finds its deletes without listing the whole target.
            bool isShort = Whole(range.To) - Whole(range.From) < ShortRange;
            for (BigInteger? number = Whole(range.From); isShort && number <= Whole(range.To); number++)
                into.Add(new Key(number.Value.ToString(CultureInfo.InvariantCulture)));
            if (isShort && feed.Key.Columns[0].Type.IsNumber)
                continue;

            listed.Add(range);
            await foreach (IReadOnlyList<Key> page in feed.ListKeysAsync(range, null, cancel))
                into.AddRange(page);
        }

        if (listed.Count > 0)
        {
            using var extras = new KeySet();
            await Extras.FindAsync(feed, extras, warnings: null, cancel);
            List<(object?[] From, object?[] To)> bounds =
            [
                .. listed.Select(range => (feed.Key.Values(range.From!.Value)!, feed.Key.Values(range.To!.Value)!)),
            ];
            into.AddRange(
                extras
                    .Read()
                    .Where(key =>
                        feed.Key.Values(key) is { } values
                        && bounds.Exists(range =>
                            ValueOrder.Compare(range.From, values) <= 0 && ValueOrder.Compare(values, range.To) <= 0
                        )
                    )
            );
        }
    }
}
