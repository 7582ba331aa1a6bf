using System.Globalization;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sqlite;

/// <summary>How SQLite stores and compares values.</summary>
internal sealed class SqliteValueRules : SqlValueRules
{
    public override bool IsStamp(ColumnType type) =>
        type.Kind is not (ValueKind.Boolean or ValueKind.Binary or ValueKind.Json);

    public override object? ToStoredForm(object value, ColumnType type) =>
        value switch
        {
            long or byte[] => value,
            int or short => ValueOrder.ToInt64(value),
            bool flag => flag ? 1L : 0L,
            double.NaN or float.NaN => throw ValueCoercion.Refusal(value, type, "NaN"),
            double number => type.Storage is "numeric" or SqliteDialect.TimeStorage
            && Lookup.JoinValue(number) is long whole
                ? whole
                : value,
            float or decimal => Number(value, type),
            string when type.Kind == ValueKind.Decimal => Number(value, type),

            // A column that is declared as JSON keeps a lone number as a number.
            string text when type.Kind == ValueKind.Json && ExactNumber.From(text) is not null => Number(value, type),
            string text
                when type.Storage == SqliteDialect.TimeStorage
                    && text is not ("infinity" or "-infinity")
                    && ValueText.ParseTime(text) is null => throw ValueCoercion.Refusal(value, type),

            // A type name that SQLite does not know has numeric affinity, which would store the text "007" as the
            // number 7.
            string text when type.Storage == "numeric" && ExactNumber.From(text) is not null =>
                throw ValueCoercion.Refusal(value, type, "text that looks like a number"),
            _ => ValueText.Format(value),
        };

    /// <summary>
    /// Any SQLite column accepts any value, so the text '007' may be stored where the number 7 is wanted.
    /// </summary>
    public override bool HasSameStorageClass(object? wanted, object? stored) =>
        (wanted is string, wanted is byte[]) == (stored is string, stored is byte[]);

    /// <summary>A numeric column holds doubles, whatever size it declares.</summary>
    public override ColumnType? WiderThan(ColumnType held, ColumnType wanted) =>
        held.Kind == ValueKind.Decimal && wanted is { Kind: ValueKind.Decimal, Precision: > 15 }
            ? wanted
            : base.WiderThan(held, wanted);

    /// <summary>Every value is NULL, an integer, a double, text or a blob.</summary>
    public override bool CanRead(ColumnType type) => true;

    /// <summary>Nothing to check: SQLite stores all text as Unicode.</summary>
    public override void EnsureEncodable(string text, ColumnType type) { }

    /// <summary>Numbers are stored as integers or doubles, which have no formatting.</summary>
    public override bool PreservesFormatting(ColumnType type) => false;

    /// <summary>The upsert compares with the binary collation, whatever collation the column has.</summary>
    public override bool UpsertCanCompare(Column column) => true;

    private static object Number(object value, ColumnType type)
    {
        if (
            ExactNumber.From(value)?.WithoutTrailingZeros() is { Scale: <= 0 } whole
            && long.TryParse(whole.ToString(), CultureInfo.InvariantCulture, out long integer)
        )
            return integer;
        return
            ValueCoercion.Convert(value, type, type with { Kind = ValueKind.Double }, TimeZonePair.Utc)
                is double number
                    and not double.NaN
            ? number
            : throw ValueCoercion.Refusal(value, type, "NaN");
    }
}
