namespace SyncEngine.Values;

/// <summary>
/// Decides how to widen a target column's type, so that it holds both its present values and the source's. Types widen
/// within a family (integer to decimal, date to timestamp), and across families only to text.
/// </summary>
internal static class TypeWidening
{
    /// <returns>The wider type. Null if the existing type is wide enough, or belongs to another family.</returns>
    public static ColumnType? Of(ColumnType existing, ColumnType wanted) =>
        (existing.Kind, wanted.Kind) switch
        {
            (not ValueKind.Any, ValueKind.Text) when !Keeps(existing, wanted) => ColumnType.Text,
            (ValueKind.Text, ValueKind.Text) when existing.Length is not null && !(wanted.Length <= existing.Length) =>
                wanted,
            (ValueKind.Integer, ValueKind.Integer) => WholeDigits(wanted) > WholeDigits(existing) ? wanted : null,
            (ValueKind.Integer or ValueKind.Decimal, ValueKind.Integer or ValueKind.Decimal) => OfDecimals(
                existing,
                wanted
            ),
            (ValueKind.Single, ValueKind.Double) or (ValueKind.Date, ValueKind.Timestamp or ValueKind.Instant) =>
                wanted,
            (ValueKind.Array, ValueKind.Array) when Of(existing.Element!, wanted.Element!) is { } element => wanted with
            {
                Element = element,
            },
            _ => null,
        };

    /// <summary>
    /// Whether a column of the existing type stores values of the wanted type unchanged, size limits aside. For
    /// example, a jsonb column does not preserve json values, because it reorders their keys.
    /// </summary>
    public static bool Keeps(ColumnType existing, ColumnType wanted) =>
        (existing.Kind, wanted.Kind) switch
        {
            (ValueKind.Any, _) => true,
            (ValueKind.Text, _) => !existing.IsPadded || wanted.IsPadded,
            (ValueKind.Json, ValueKind.Json) => existing.Storage != "jsonb" || wanted.Storage != "json",
            (ValueKind.Array, ValueKind.Array) => Keeps(existing.Element!, wanted.Element!),
            (ValueKind.Integer, ValueKind.Decimal) => wanted.Scale == 0,
            (ValueKind.Integer or ValueKind.Decimal, ValueKind.Boolean or ValueKind.Integer) => true,
            (ValueKind.Double, ValueKind.Single) or (ValueKind.Binary, ValueKind.Uuid) => true,
            (ValueKind.Timestamp or ValueKind.Instant, ValueKind.Date) => true,
            _ => existing.Kind == wanted.Kind,
        };

    private static ColumnType? OfDecimals(ColumnType existing, ColumnType wanted)
    {
        ColumnType any = new(ValueKind.Decimal, "numeric");

        if (existing is { Kind: ValueKind.Decimal, Precision: null })
            return null;
        if (wanted is { Kind: ValueKind.Decimal, Precision: null })
            return any;

        int whole = Math.Max(WholeDigits(existing), WholeDigits(wanted));
        int scale = Math.Max(existing.Scale ?? 0, wanted.Scale ?? 0);
        return whole == WholeDigits(existing) && scale == (existing.Scale ?? 0)
            ? null
            : any with
            {
                Precision = whole + scale,
                Scale = scale,
            };
    }

    private static int WholeDigits(ColumnType type) =>
        type switch
        {
            { Kind: ValueKind.Decimal, Precision: int digits } => digits - (type.Scale ?? 0),
            { Length: int digits } => digits,
            { Precision: 16 } => 5,
            { Precision: 32 } => 10,
            _ => 19,
        };
}
