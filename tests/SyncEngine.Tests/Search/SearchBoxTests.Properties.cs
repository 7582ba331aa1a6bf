using SyncEngine.Search.Scoring;

namespace SyncEngine.Tests.Search;

public sealed partial class SearchBoxTests
{
    private static readonly string[] Pieces =
    [
        .. @"+ - = && || > < ! ( ) { } [ ] ^ "" ~ * ? : \ / . , ' ` @ # % _ AND OR NOT TO the kettle ketle 16 1e999 -0 NaN é İ ß 中文 🙂 👩‍👩‍👧 ﷺ".Split(
            ' '
        ),
        " ",
        " ",
        " ",
        "\t",
        "\n",
        "\0",
        "\u200B",
        "\u0301",
        "\uFDD0",
        "\uFFFF",
        new('x', 300),
        new('中', 400),
        string.Join('-', Enumerable.Range(0, 90)),
        string.Join(' ', Enumerable.Range(0, 60).Select(n => $"word{(char)('a' + (n % 26))}")),
    ];

    [Fact]
    public void No_text_gives_an_error()
    {
        var random = new Random(14);
        for (int round = 0; round < 250; round++)
        {
            string text = string.Concat(random.GetItems(Pieces, random.Next(1, 12)));
            var body = new JsonObject
            {
                ["text"] = text,
                ["highlight"] = round % 2 == 0,
                ["lang"] = round % 3 == 0 ? "en" : null,
            };
            Answer answer = Api.Post(Products, body.ToJsonString());
            Assert.True(answer.Status == 200, $"{body}: {answer.Text}");

            string typed = string.Concat(text.EnumerateRunes().Take(20));
            answer = Api.Get($"{Products}/suggestions?documents={round % 2 == 0}&q={Uri.EscapeDataString(typed)}");
            Assert.True(answer.Status == 200, $"{typed}: {answer.Text}");
        }
    }

    /// <summary>The hidden values are all "zebra". Asking for that has to give what asking for "horse" gives.</summary>
    [Fact]
    public void No_request_reveals_a_hidden_field()
    {
        string[] names =
        [
            .. @"email Email email.keyword contact everything notes.pin notes.pin.keyword variants.cost variants.cost.keyword notes variants name em\* \* \u0065mail _all _source".Split(
                ' '
            ),
        ];
        string[] syntaxes =
        [
            "§:¤",
            "§:¤*",
            "§:(¤ OR x)",
            "§:/¤.*/",
            "§:¤~1",
            "§:\"¤\"",
            "NOT §:¤",
            "§ :¤",
            "¤",
            "§:[¤ TO ¤z]",
            "(§:¤)^2 OR pan",
            "x^2§:¤",
            "x^1.5§:¤*",
            "x~1§:¤",
            "\"x\"~2§:¤",
        ];
        string[] requests =
        [
            "?q=«",
            "?q=«&highlight=true&projection=full",
            "/count?q=«",
            "?q=«&format=csv",
            "?text=¤&highlight=true",
            "?text=«",
            "?filter=§:¤",
            "?filter=§:¤..¤z",
            "?filter=id:1..2&sort=§&limit=1",
            "?facets=§",
            "?filter=id:1..2&facets=*&expand=true&projection=full",
            "/suggestions?q=§:¤",
            "/suggestions?q=¤&documents=true",
            "/suggestions?q=c&filter=§:¤",
            "/suggestions?q=z&fields=§",
            "/documents/1?projection=§",
            "/documents/1/export",
            "?filter=id:1&format=csv",
            "/mapping",
        ];
        Assert.All(syntaxes, syntax =>
            Assert.Equal(
                Ask($"?q={syntax}".Replace("§", "email"), "horse"),
                Ask($"?q={syntax}".Replace("§", "email"), "zebra")
            )
        );
        var random = new Random(8);
        for (int round = 0; round < 400; round++)
        {
            (string name, string syntax) = (random.GetItems(names, 1)[0], random.GetItems(syntaxes, 1)[0]);
            string request = requests[round % requests.Length].Replace("«", syntax).Replace("§", name);
            Assert.Equal((request, Ask(request, "horse")), (request, Ask(request, "zebra")));
            Assert.DoesNotContain("zebra", Ask(request, "horse"));
            Assert.Equal(Advanced(name, "horse"), Advanced(name, "zebra"));
        }

        string Ask(string request, string value)
        {
            Answer answer = Api.Get(Products + request.Replace("¤", value).Replace("\\", "%5C"));
            if (answer.Status != 200 || !answer.Text.StartsWith('{'))
                return answer.Status == 200 ? answer.Text : $"{answer.Status}";

            JsonNode reply = answer.Json;
            string cursor = System.Text.Encoding.UTF8.GetString(
                System.Buffers.Text.Base64Url.DecodeFromChars((string)reply["metadata"]["cursor"] ?? "")
            );
            return $"{reply["metadata"]["count"]} {cursor} {reply["results"]} {reply["facets"]}";
        }

        string Advanced(string name, string value)
        {
            var body = new JsonObject
            {
                ["q_advanced"] = new JsonArray(new JsonObject { ["field"] = name, ["q"] = value }),
            };
            return Api.Post(Products, body.ToJsonString()) is { Status: 200 } answer ? answer.Ids : "refused";
        }
    }

    [Fact]
    public void The_boxes_of_a_circle_hold_no_point_outside_it_and_miss_under_a_hundredth_of_its_radius()
    {
        var random = new Random(3);
        for (int round = 0; round < 5000; round++)
        {
            (double latitude, double longitude, double km) = (
                random.Next(-70, 71),
                random.Next(-180, 181),
                random.Next(1, 1000)
            );
            double share = round % 2 == 0 ? 0.99 : 1.0001;
            (double from, double arc, double bearing) = (
                double.DegreesToRadians(latitude),
                km * share / 6371.0088,
                random.NextDouble() * Math.Tau
            );
            double to = Math.Asin(
                (Math.Sin(from) * Math.Cos(arc)) + (Math.Cos(from) * Math.Sin(arc) * Math.Cos(bearing))
            );
            double turn = Math.Atan2(
                Math.Sin(bearing) * Math.Sin(arc) * Math.Cos(from),
                Math.Cos(arc) - (Math.Sin(from) * Math.Sin(to))
            );
            (double north, double east) = (
                double.RadiansToDegrees(to),
                Math.IEEERemainder(longitude + double.RadiansToDegrees(turn), 360)
            );
            Assert.Equal(
                share < 1,
                CircleApproximation
                    .Boxes(latitude, longitude, km)
                    .Any(box => north >= box.South && north <= box.North && east >= box.West && east <= box.East)
            );
        }
    }
}
