using System.Numerics;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Faults;
using SyncEngine.Oracle;
using SyncEngine.Values;
using static SyncEngine.Tests.Oracle.OracleStatements;

namespace SyncEngine.Tests.Unit;

/// <summary>Numbers, character sets and XML, as far as the driver's own types show them with no server.</summary>
public sealed class OracleValueTests
{
    [Fact]
    public void A_number_has_the_bytes_that_the_driver_gives_it()
    {
        var random = new Random(7);
        for (int i = 0; i < 2000; i++)
        {
            string digits = random.GetString("0123456789", random.Next(1, 37));
            var number = new ExactNumber(BigInteger.Parse(digits) * (i % 2 == 0 ? 1 : -1), random.Next(digits.Length));
            var drivers = OracleDecimal.Parse(number.ToString());

            Assert.Equal(
                drivers.BinData[..(drivers.BinData[0] + 1)],
                OracleNumbers.Encode(number).Value.BinData[..(drivers.BinData[0] + 1)]
            );
            Assert.Equal(number.WithoutTrailingZeros(), OracleNumbers.Decode(drivers));
        }
    }

    [Theory]
    [InlineData("1234567890123456789012345678901234567891")]
    [InlineData("-1234567890123456789012345678901234567891")]
    [InlineData("0.3333333333333333333333333333333333333333")]
    [InlineData("-3.33333333333333333333333333333333333333")]
    public void A_number_keeps_its_39_or_40_digits(string text)
    {
        ColumnType type = OracleTypes.Of("NUMBER");

        object sent = OracleValues.Parameter("p1", new(Dialect.Values.ToStoredForm(text, type), type)).Value;

        Assert.Equal(text, OracleValues.Number((OracleDecimal)sent));
    }

    [Theory]
    [InlineData("US7ASCII", "plain", "café")]
    [InlineData("WE8MSWIN1252", "café € œ", "Łódź")]
    [InlineData("WE8MSWIN1252", "naïve", "🌲")]
    [InlineData("WE8ISO8859P1", "café", "€")]
    [InlineData("WE8ISO8859P15", "€", "¤")]
    [InlineData("CL8MSWIN1251", "лес", "é")]
    [InlineData("ZHS16GBK", "森林", "숲")]
    [InlineData("WE8DEC", "plain", "é")]
    public void Text_that_the_character_set_lacks_fails_its_entity(string charset, string held, string lacked)
    {
        ColumnType type = OracleTypes.Of("VARCHAR2", 20) with { Charset = charset };

        Dialect.Values.EnsureEncodable(held, type);
        SyncException refusal = Assert.Throws<SyncException>(() => Dialect.Values.EnsureEncodable(lacked, type));

        Assert.Equal(Fault.Data, refusal.Fault);
        Assert.Contains(charset, refusal.Message);
    }

    [Fact]
    public void A_failed_entitys_id_is_stored_in_a_spelling_that_reads_back()
    {
        string stored = OracleCharsets.Escape("WE8MSWIN1252", """{"town": "Łódź"}""");

        Assert.Equal("""{"town": "\u0141ód\u017A"}""", stored);
        Assert.Equal("Łódź", Keys.EntityKeyJson.Parse(stored)["town"]);
    }

    [Theory]
    [InlineData("<?xml version=\"1.0\"?>\n<a>\n  <b x='1'/>\n</a>\n", true)]
    [InlineData("<a><b x=\"2\"/></a>", false)]
    [InlineData("<a><b x=\"1\"></b></a>", true)]
    [InlineData("<a>", false)]
    public void XML_that_is_only_laid_out_anew_is_the_same(string stored, bool isSame) =>
        Assert.Equal(isSame, Dialect.Values.AreEquivalent("<a><b x=\"1\"/></a>", stored, Doc.Type));
}
