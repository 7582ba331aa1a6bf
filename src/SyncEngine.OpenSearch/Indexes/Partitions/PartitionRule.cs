using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Sources;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>
/// Computes a document's partition from <c>index_by</c>. A value is never changed to make it fit an index's name, because
/// two tenants could then get the same name.
/// </summary>
internal sealed partial class PartitionRule(TextTemplate template, SourceTable root, string alias)
{
    /// <summary>An index's name takes 255 bytes, and a partition's has the alias and a number before the value.</summary>
    private readonly int _maxBytes = 255 - Encoding.UTF8.GetByteCount(IndexState.NumberedName(alias, 1)) - 1;

    private readonly ColumnType[] _types =
    [
        .. template.Placeholders.Select(placeholder => root.TypeOf(placeholder.Name.Text)),
    ];

    /// <summary>Reports a template that no value could satisfy, or under which different values could give one name.</summary>
    public void Check(Problems problems)
    {
        Place place = template.Placeholders[0].Name.Place;
        if (!IsValid(template.Fill(template.Placeholders.Select(_ => "x"))))
            Report(
                "The text around the placeholders cannot be part of an index's name.",
                "Use lower-case letters, digits, - and _."
            );

        // A formatted time has a fixed width, so a single free value can always be told from the rest.
        if (template.Placeholders.Count(placeholder => placeholder.Format is null) > 1)
            Report(
                "With two values that have no format, different pairs could give the same name.",
                "Keep one, or combine them in a computed column."
            );

        foreach (((LocatedName name, string? format), ColumnType type) in template.Placeholders.Zip(_types))
        {
            if (format is not null && !TimeFormat().IsMatch(format))
                Report($"\"{format}\" is not a format for a period.", "Combine yyyy, MM, dd and HH, as in yyyy-MM.");
            else if (format is not null && !type.IsPointInTime && type.Kind is not (ValueKind.Any or ValueKind.Text))
                Report($"{name} is {type.Name}, and only a date or a time takes a format.", $"Write {{{name}}}.");
            else if (format is null && (type.Kind is ValueKind.Timestamp or ValueKind.Instant || type.HoldsLooseTimes))
                Report($"{name} is a time, so it needs a period.", $"Write {{{name}:yyyy-MM}}.");
        }

        void Report(string message, string fix) => problems.Error(MessageCode.InvalidSetting, place, message, fix);
    }

    /// <exception cref="SyncException">The row's values cannot name an index.</exception>
    public string PartitionOf(Row row)
    {
        string partition = template.Fill(
            template.Placeholders.Select(
                (placeholder, i) =>
                    TextOf(placeholder, _types[i].Unpadded(DocumentLayout.ValueOf(row, placeholder.Name.Text)))
            )
        );
        return IsValid(partition)
            ? partition
            : throw Failure(
                $"its value cannot be part of an index's name, which takes up to {_maxBytes} bytes of lower-case letters, digits, -, _ and single dots. "
                    + "Use an id, or a computed column such as md5(name)"
            );
    }

    private static string TextOf(Placeholder placeholder, object? value) =>
        (value is null ? null : JsonValues.Normalize(value), placeholder.Format) switch
        {
            (null or "", _) => throw Failure($"{placeholder.Name} is NULL or empty"),
            (var plain, null) => ValueText.Format(plain),
            (DateOnly day, var format) => day.ToDateTime(default).ToString(format, CultureInfo.InvariantCulture),
            (var other, var format) => (other as DateTime? ?? LenientTimeParser.Read(other))?.ToString(
                format,
                CultureInfo.InvariantCulture
            ) ?? throw Failure($"{placeholder.Name} is not a time"),
        };

    private static SyncException Failure(string reason) =>
        new(Fault.Data, MessageCode.NoIndexForValue, $"\"index_by\": {reason}");

    [GeneratedRegex(@"^((yyyy|MM|dd|HH)[-_.]?)+\z")]
    private static partial Regex TimeFormat();

    private bool IsValid(string partition) =>
        partition.All(letter =>
            letter is '-' or '_' or '.'
            || (
                char.IsLetterOrDigit(letter)
                && char.GetUnicodeCategory(letter)
                    is not (UnicodeCategory.UppercaseLetter or UnicodeCategory.TitlecaseLetter)
            )
        )
        && !partition.Contains("..", StringComparison.Ordinal)
        && Encoding.UTF8.GetByteCount(partition) <= _maxBytes;
}
