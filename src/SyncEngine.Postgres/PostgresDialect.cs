using System.Globalization;
using SyncEngine.Postgres.Values;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres;

/// <summary>PostgreSQL's SQL syntax.</summary>
internal sealed class PostgresDialect : SqlDialect
{
    public override SqlCapabilities Capabilities { get; } =
        new()
        {
            // Keys are bound as arrays, so one statement takes a whole batch.
            MaxKeys = 1_000_000,
            MaxKeysPerQuery = 1_000_000,
            MaxNameBytes = 63,
            NestsComments = true,
            EmptyTextIsNull = false,
            KeepsInnerOrder = true,
            SetsSessionZone = false,
            BindsByColon = false,
            GrantsColumns = true,
            NowIsTransactionStart = true,
        };

    public override SqlValueRules Values { get; } = new PostgresValueRules();

    public override SqlDdl Ddl => field ??= new PostgresDdl(this);

    public override string BeforeValues => "overriding system value ";

    public override string Now => "now()";

    public override string Placeholder(int number) => string.Create(CultureInfo.InvariantCulture, $"${number}");

    public override string ComparedAs(string column, Column parent, Column child)
    {
        bool differs = parent.Type.Kind == ValueKind.Text && FamilyOf(parent.Type) != FamilyOf(child.Type);
        string cast = differs ? $"{column}::{child.Type.Storage}" : column;
        return child.Collation is { } collation && collation != parent.Collation ? $"{cast} collate {collation}" : cast;
    }

    /// <summary>
    /// A GIN index serves only <c>@&gt;</c>, which needs two arrays of one type and collation. The operator is qualified
    /// because the extension intarray defines another, which refuses NULL.
    /// </summary>
    public override string HasElement(string array, string value, Column parent, Column child)
    {
        ColumnType element = parent.Type.Element!;
        bool areIntegers = element.Kind == ValueKind.Integer && child.Type.Kind == ValueKind.Integer;
        if (areIntegers && element.Precision is int bits)
            value = FormattableString.Invariant(
                $"case when {value} between {-1L << (bits - 1)} and {~(-1L << (bits - 1))} then {value} end"
            );
        if (areIntegers || (FamilyOf(element) == FamilyOf(child.Type) && parent.Collation == child.Collation))
            return $"{array}::{element.Storage}[] operator(pg_catalog.@>) array[{value}]::{element.Storage}[]";

        string cast = element.Kind == ValueKind.Text ? $"{array}::{child.Type.Storage}[]" : array;
        return $"{value} = any({cast}{(child.Collation is { } collation ? $" collate {collation}" : "")})";
    }

    public override string Fence(string relation) => $"(select * from {relation} f offset 0)";

    public override string Quote(string name) => DoubleQuote(name);

    /// <summary>Binds each part of the key as one text array, since every type can be cast from text.</summary>
    public override KeyTable Keys(BindList binds, IReadOnlyList<ColumnType> types, IReadOnlyList<object?[]> keys)
    {
        string[] arrays =
        [
            .. types.Select(
                (type, i) =>
                    binds.Add(
                        keys.Select(key => key[i] is { } part ? PostgresText.Format(part, type) : null).ToArray(),
                        ColumnType.Text
                    )
            ),
        ];
        return new(
            $"(select n, {string.Join(", ", types.Select((type, i) => $"k{i}::{type.Storage} as k{i}"))} "
                + $"from unnest({string.Join(", ", arrays)}) with ordinality as u({string.Join(", ", types.Select((_, i) => $"k{i}"))}, n))",
            types[0].Kind == ValueKind.Array ? null : $"{arrays[0]}::{types[0].Storage}[]"
        );
    }

    public override string PerKey(
        BindList binds,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> keys,
        string columns,
        Func<Func<int, string>, string> query
    ) =>
        $"select {columns}, sync_key.n from {Keys(binds, types, keys).Sql} sync_key cross join lateral ({query(i => $"sync_key.k{i}")}) q";

    /// <summary>
    /// Binds the local time with its offset, as an untyped literal. A <c>timestamp</c> column ignores the offset, and a
    /// <c>timestamptz</c> column applies it.
    /// </summary>
    public override string IncrementalValue(BindList binds, ChangeWindow window) =>
        binds.Add(
            new DateTimeOffset(window.Local, window.Offset).ToString(
                "yyyy-MM-dd HH:mm:ss.fffzzz",
                CultureInfo.InvariantCulture
            ),
            new(ValueKind.Other, "unknown") { Storage = "unknown" }
        );

    /// <summary>Not needed: <see cref="IncrementalValue"/> carries its own offset.</summary>
    public override string? BeforeChanges(ChangeWindow window) => null;

    public override Statement UseZone(TimeZoneInfo zone) =>
        Statement.Of("select set_config('timezone', $1, true)", zone.Id);

    /// <summary>
    /// Compares the stored bytes, because some types have no equality operator, and others treat 1.0 and 1.00 as equal.
    /// </summary>
    protected override string Differs(IReadOnlyList<Column> columns) =>
        $"pg_catalog.record_image_ne(row({List(columns, "t.")}), row({List(columns, "excluded.")}))";

    private static string FamilyOf(ColumnType type) => type.Storage == "varchar" ? "text" : type.Storage;
}
