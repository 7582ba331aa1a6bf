using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using TypeRow = (bool IsDomain, long Base, int Modifier, string Sql, string Name, long? Element);

namespace SyncEngine.Postgres.Values;

/// <summary>
/// Maps a PostgreSQL type's OID and modifier to a <see cref="ColumnType"/>. A domain type counts as its base type.
/// </summary>
internal sealed class PostgresTypes
{
    private const string Lookup = """
        select t.typtype = 'd', t.typbasetype::int8, t.typtypmod, format_type(t.oid, -1), t.typname::text,
            case when t.typinput = 'array_in'::regproc and e.typdelim = ',' then t.typelem::int8 end
        from pg_type t left join pg_type e on e.oid = t.typelem where t.oid = $1::oid
        """;

    private static readonly Dictionary<long, (ValueKind Kind, string Storage)> BuiltIn = new()
    {
        [16] = (ValueKind.Boolean, "boolean"),
        [17] = (ValueKind.Binary, "bytea"),
        [19] = (ValueKind.Text, "name"),
        [20] = (ValueKind.Integer, "bigint"),
        [21] = (ValueKind.Integer, "smallint"),
        [23] = (ValueKind.Integer, "integer"),
        [25] = (ValueKind.Text, "text"),
        [114] = (ValueKind.Json, "json"),
        [700] = (ValueKind.Single, "real"),
        [701] = (ValueKind.Double, "double precision"),
        [1042] = (ValueKind.Text, "bpchar"),
        [1043] = (ValueKind.Text, "varchar"),
        [1082] = (ValueKind.Date, "date"),
        [1083] = (ValueKind.Time, "time"),
        [1114] = (ValueKind.Timestamp, "timestamp"),
        [1184] = (ValueKind.Instant, "timestamptz"),
        [1700] = (ValueKind.Decimal, "numeric"),
        [2950] = (ValueKind.Uuid, "uuid"),
        [3802] = (ValueKind.Json, "jsonb"),
    };

    private readonly System.Collections.Concurrent.ConcurrentDictionary<long, TypeRow> _others = new();

    public async ValueTask<ColumnType> ResolveAsync(
        SqlSession session,
        long oid,
        int modifier,
        CancellationToken cancel
    )
    {
        if (BuiltIn.TryGetValue(oid, out (ValueKind Kind, string Storage) known))
            return Modified(new(known.Kind, known.Storage) { Storage = known.Storage }, modifier);
        if (!_others.TryGetValue(oid, out TypeRow type))
            _others[oid] = type = await session.QueryOneAsync<TypeRow>(Statement.Of(Lookup, oid), cancel);
        if (type.IsDomain)
            return await ResolveAsync(session, type.Base, Math.Max(modifier, type.Modifier), cancel);

        ColumnType? element = type.Element is long inner ? await ResolveAsync(session, inner, modifier, cancel) : null;
        ValueKind kind =
            element is not null ? ValueKind.Array
            : type.Name == "citext" ? ValueKind.Text
            : ValueKind.Other;
        return new(kind, type.Sql)
        {
            Storage = type.Sql,
            Element = element,
            Dimensions = type.Name is "vector" or "halfvec" ? Math.Max(0, modifier) : null,
        };
    }

    private static ColumnType Modified(ColumnType type, int modifier) =>
        type.Storage switch
        {
            "smallint" => type with { Precision = 16 },
            "integer" => type with { Precision = 32 },
            "name" => type with { Length = 63 },
            "bpchar" or "varchar" => type with
            {
                Length = modifier < 4 ? null : modifier - 4,
                IsPadded = type.Storage == "bpchar",
            },
            "time" or "timestamp" or "timestamptz" => type with { Scale = modifier < 0 ? 6 : modifier },

            // The scale is a signed number of eleven bits.
            "numeric" when modifier >= 4 => type with
            {
                Precision = (modifier - 4) >> 16,
                Scale = (((modifier - 4) & 0x7FF) ^ 1024) - 1024,
            },
            _ => type,
        };
}
