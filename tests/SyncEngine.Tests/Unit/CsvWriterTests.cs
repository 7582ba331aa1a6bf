using System.Text;
using SyncEngine.Search.Replies;

namespace SyncEngine.Tests.Unit;

public sealed class CsvWriterTests
{
    [Theory]
    [InlineData("null", "")]
    [InlineData("-1.50", "-1.50")]
    [InlineData("true", "true")]
    [InlineData("\"plain é\"", "plain é")]
    [InlineData("\"a,b\"", "\"a,b\"")]
    [InlineData("\"a;b\"", "\"a;b\"")]
    [InlineData("\"a\\nb\"", "\"a\nb\"")]
    [InlineData("\"27\\\"\"", "\"27\"\"\"")]
    [InlineData("\"=1+1\"", "'=1+1")]
    [InlineData("\" @x\"", "' @x")]
    [InlineData("\"-1\"", "'-1")]
    [InlineData("\"＝1\"", "'＝1")]
    [InlineData("\"\\tx\"", "\"'\tx\"")]
    [InlineData("[1,2]", "\"[1,2]\"")]
    [InlineData("{}", "{}")]
    public void A_value_stays_in_its_cell_and_is_never_a_formula(string json, string cell) =>
        Assert.Equal($"\uFEFFv\r\n{cell}\r\n", Write($$"""{ "v": {{json}} }"""));

    [Fact]
    public void The_header_has_the_members_of_all_documents() =>
        Assert.Equal(
            "\uFEFFid,user.name,'=x\r\n1,a,\r\n2,,3\r\n",
            Write("""{ "id": 1, "user": { "name": "a" } }""", """{ "=x": 3, "id": 2 }""")
        );

    [Fact]
    public void No_documents_give_only_a_header() => Assert.Equal("\uFEFFid\r\n", Write());

    private static string Write(params string[] documents) =>
        Encoding.UTF8.GetString(CsvWriter.Write(documents.Select(document => JsonNode.Parse(document).AsObject())));
}
