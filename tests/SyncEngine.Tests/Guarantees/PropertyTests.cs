using CsCheck;
using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Tests.Guarantees;

public sealed class PropertyTests
{
    private static readonly Gen<string> Awkward = Gen.String[Gen.Char["a|\\\"' {}:,é\n7."], 0, 6];

    [Fact]
    public void A_composite_key_survives_its_text_and_its_stored_id()
    {
        var shape = new KeySchema([new("a", ColumnType.Text), new("n", ColumnType.Integer), new("b", ColumnType.Text)]);
        foreach ((string a, long n, string b) in Sample(Gen.Select(Awkward, Gen.Long, Awkward)))
        {
            Key key = shape.Of([a, n, b]).Value;
            Assert.Equal([a, n, b], shape.Values(key));
            Assert.Equal(key, EntityId.Match(shape, EntityId.Parse(EntityId.Format(shape, key, null)), null));
        }
    }

    [Fact]
    public void Exact_numbers_round_and_compare_as_decimals_do()
    {
        Gen<decimal> numbers = Gen.Select(
            Gen.Int,
            Gen.Int[0, 1000],
            Gen.Bool,
            Gen.Byte[0, 12],
            (low, middle, negative, scale) => new decimal(low, middle, 0, negative, scale)
        );
        foreach ((decimal a, decimal b, int scale) in Sample(Gen.Select(numbers, numbers, Gen.Int[0, 10])))
        {
            Assert.Equal(
                Math.Round(a, scale, MidpointRounding.AwayFromZero),
                ExactNumber.From(a).Value.WithScale(scale).ToValue()
            );
            Assert.Equal(
                Math.Sign(a.CompareTo(b)),
                Math.Sign(ExactNumber.From(a).Value.CompareTo(ExactNumber.From(b).Value))
            );
        }
    }

    [Fact]
    public void A_key_set_that_has_spilled_to_disk_is_still_a_set()
    {
        Gen<Key[]> keys = Gen.Int[0, 60].Select(number => new Key($"{number}")).Array[0, 100];
        foreach ((Key[] left, Key[] right) in Sample(Gen.Select(keys, keys), 25))
        {
            using KeySet a = new(memoryLimit: 7),
                b = new(memoryLimit: 40);
            a.AddRange(left);
            b.AddRange(right);
            Assert.Equal(Sorted(left.Distinct()), Sorted(a.Read()));
            Assert.Equal(Sorted(left.Except(right)), Sorted(a.Except(b)));
            Assert.Equal(Sorted(left.Intersect(right)), Sorted(a.Intersect(b)));
        }

        static IEnumerable<string> Sorted(IEnumerable<Key> keys) => keys.Select(key => key.Text).Order();
    }

    [Fact]
    public async Task Numerics_cross_the_wire_with_every_digit()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        Gen<string> digits = Gen.String[Gen.Char["0001239"], 1, 14];
        IEnumerable<string> numbers = Sample(
            Gen.Select(
                Gen.Bool.Select(negative => negative ? "-" : ""),
                digits,
                Gen.OneOf(digits, Gen.Const("")),
                (sign, whole, fraction) => $"{sign}{whole}.{fraction}"
            ),
            2000
        );
        source.Execute(
            $"create table t as select * from unnest(array[{string.Join(',', numbers)}]::numeric[]) with ordinality u(v, id)"
        );
        target.Execute("create table t (v numeric, id bigint primary key)");
        box.Domain(
            "t",
            """{ "tables": [{ "table": "t" }] }""",
            """{ "tables": [{ "table_name": "t", "primary_key": "id" }] }"""
        );
        await box.Run();
        Assert.Equal(source.Rows("select * from t order by id"), target.Rows("select * from t order by id"));
    }

    [Theory]
    [InlineData("{'seedlot_number': '63040'}", "63040")]
    [InlineData("{'a': \"o'k, \\\\ \\xe9\", 'b': -7}", "o'k, \\ é|-7")]
    [InlineData(
        "{'a': Decimal('1.50'), 'b': np.int64(7), 'c': datetime.date(2024, 1, 31)}",
        "1.50|7|2024-01-31T00:00:00.000000"
    )]
    [InlineData("63040", null)]
    public void Pythons_spelling_of_a_key_is_read(string id, string? parts) =>
        Assert.Equal(parts, EntityId.Parse(id) is { } parsed ? string.Join('|', parsed.Values) : null);

    /// <summary>Seeded, so that every run tries the same cases.</summary>
    private static IEnumerable<T> Sample<T>(Gen<T> generator, int count = 500)
    {
        var random = new PCG(1, 2026);
        return Enumerable.Range(0, count).Select(index => generator.Generate(random, null, out _));
    }
}
