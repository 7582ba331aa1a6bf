using SyncEngine.Configuration;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>Converts the internal results of a verification or a dry run to the public result types.</summary>
internal static class ResultBuilder
{
    private const int MaxFields = 50;
    private const int MaxFailuresShown = 100;
    private const int MaxValueLength = 200;

    public static VerifyResult Of(VerifyStep verifier, long compared) =>
        new()
        {
            Checked = compared,
            Missing = verifier.Differences[DifferenceKind.Missing],
            Different = verifier.Differences[DifferenceKind.Different],
            Extra = verifier.Differences[DifferenceKind.Extra],
            Changing = verifier.Changing,
            Samples = [.. verifier.Differences.Samples.Select(WithoutValues)],
        };

    public static RunPreview Of(DifferenceSummary changes, DifferenceSummary failures) =>
        new()
        {
            Inserts = changes[DifferenceKind.Missing],
            Changes = changes[DifferenceKind.Different],
            Deletes = changes[DifferenceKind.Extra],
            Failures = failures.Total,
            TextsToEmbed = changes.TextsToEmbed,
            Entities = [.. changes.Samples.Concat(failures.Samples.Take(MaxFailuresShown)).Select(WithValues)],
        };

    private static EntityDifference WithoutValues(DifferenceSample sample) =>
        new()
        {
            Key = sample.Id,
            Kind = sample.Difference.Kind.ToString().ToLowerInvariant(),
            Fields =
            [
                .. sample.Difference.Fields.Take(MaxFields).Select(field => new FieldChange { Field = field.Field }),
            ],
            Error = sample.Difference.Error?.WithCode(),
        };

    private static EntityDifference WithValues(DifferenceSample sample) =>
        new()
        {
            Key = sample.Id,
            Kind = sample.Difference switch
            {
                { Error: not null } => "fail",
                { Kind: DifferenceKind.Missing } => "insert",
                { Kind: DifferenceKind.Different } => "change",
                _ => "delete",
            },
            Fields = [.. sample.Difference.Fields.Take(MaxFields).Select(ToFieldChange)],
            Error = sample.Difference.Error is { } error ? error.WithCode() + error.Detail : null,
        };

    private static FieldChange ToFieldChange(FieldDifference field) =>
        new()
        {
            Field = field.Field,
            Target = Shorten(field.Target),
            Source = Shorten(field.Source),
        };

    private static string? Shorten(string? value) => value is null ? null : ValueText.Abbreviate(value, MaxValueLength);
}
