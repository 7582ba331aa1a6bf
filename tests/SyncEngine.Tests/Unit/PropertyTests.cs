using CsCheck;
using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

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
            Assert.Equal(
                key,
                EntityKeyJson.Match(shape, EntityKeyJson.Parse(EntityKeyJson.Format(shape, key, null)), null)
            );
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

    /// <summary>Seeded, so that every run tries the same cases.</summary>
    internal static IEnumerable<T> Sample<T>(Gen<T> generator, int count = 500)
    {
        var random = new PCG(1, 2026);
        return Enumerable.Range(0, count).Select(index => generator.Generate(random, null, out _));
    }
}
