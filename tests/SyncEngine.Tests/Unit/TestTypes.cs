using System.Text.RegularExpressions;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

/// <summary>Builds a <see cref="ColumnType"/> from a PostgreSQL type name, so that a table of cases reads like SQL.</summary>
internal static class TestTypes
{
    public static ColumnType Parse(string name)
    {
        if (name.EndsWith("[]", StringComparison.Ordinal))
            return new(ValueKind.Array, name) { Element = Parse(name[..^2]) };

        string storage = name.Split('(')[0];
        int[] sizes = [.. Regex.Matches(name[storage.Length..], @"-?\d+").Select(size => int.Parse(size.Value))];
        int? first = sizes.Length > 0 ? sizes[0] : null;
        ColumnType type = storage switch
        {
            "any" => new(ValueKind.Any, name),
            "boolean" => new(ValueKind.Boolean, name),
            "smallint" => new(ValueKind.Integer, name) { Precision = 16 },
            "integer" => new(ValueKind.Integer, name) { Precision = 32 },
            "bigint" => new(ValueKind.Integer, name) { Precision = 64 },
            "numeric" => new(ValueKind.Decimal, name) { Precision = first, Scale = first is null ? null : sizes[1] },
            "real" => new(ValueKind.Single, name),
            "float8" => new(ValueKind.Double, name),
            "text" or "varchar" or "char" => new(ValueKind.Text, name) { Length = first, IsPadded = storage == "char" },
            "bytea" => new(ValueKind.Binary, name) { Length = first },
            "uuid" => new(ValueKind.Uuid, name),
            "date" => new(ValueKind.Date, name),
            "time" => new(ValueKind.Time, name) { Scale = first },
            "timestamp" => new(ValueKind.Timestamp, name) { Scale = first },
            "timestamptz" => new(ValueKind.Instant, name) { Scale = first },
            "json" or "jsonb" => new(ValueKind.Json, name),
            _ => throw new ArgumentException($"Unknown type {name}."),
        };
        return type with { Storage = storage };
    }
}
