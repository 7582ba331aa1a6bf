using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.Tests.OpenSearch;

/// <summary>Values arrive as their fields take them, and no field holds less than its column unnoticed.</summary>
public sealed class FieldTests
{
    private const string Prices =
        "create table t (id integer primary key, price numeric); insert into t values (1, 10), (2, 10.75)";
    private const string Dear = """{ "range": { "price": { "gt": 10.5 } } }""";

    [Fact]
    public async Task Dynamic_templates_go_by_the_column_and_not_by_its_first_value()
    {
        using var shop = new OneTableIndex(
            $"{Prices}; alter table t add code text default 'a', add \"part.code\" text default 'b', add part_no integer default 1"
        );
        shop.Box.Settings["BatchSize"] = 1;
        shop.Set(
            "mappings",
            """
            { "dynamic_templates": [
                { "parts": { "match_mapping_type": "object", "mapping": { "dynamic": "strict" } } },
                { "numbers": { "match_pattern": "regex", "match": ".*_no", "mapping": { "type": "short" } } },
                { "words": { "match_mapping_type": "string", "path_unmatch": "part.*", "mapping": { "type": "keyword" } } }] }
            """
        );

        await shop.Box.Run();

        Assert.Equal("2", shop.Find(Dear));
        JsonNode fields = shop.Index.Mapping;
        Assert.Equal("strict", (string)fields["part"]["dynamic"]);
        Assert.Equal(
            ["keyword", "text", "short"],
            new[] { fields["code"], fields["part"]["properties"]["code"], fields["part_no"] }.Select(field =>
                (string)field["type"]
            )
        );
    }

    [Fact]
    public async Task A_fraction_in_a_field_of_whole_numbers_fails_its_entity_until_a_rebuild()
    {
        using var shop = new OneTableIndex(
            "create table t (id integer primary key, price integer); insert into t values (1, 10), (2, 10)"
        );
        await shop.Box.Run();
        shop.Source.Execute("alter table t alter price type numeric(6,2); update t set price = 10.75 where id = 2");

        await shop.Box.Run(3);
        Assert.Contains("would drop the fraction", await shop.Failure());
        (await shop.Box.Check()).Says("price is a long");

        await shop.Box.Backfill(0, "--rebuild");
        Assert.Equal("2", shop.Find(Dear));
    }

    [Theory]
    [InlineData(1, 3)]
    [InlineData(10, 0)]
    public async Task A_column_of_no_type_never_loses_a_fraction_unnoticed(int batchSize, int exitCode)
    {
        using var shop = new OneTableIndex(Prices.Replace("price numeric", "price"), "sqlite");
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (batchSize, 1);

        await shop.Box.Run(exitCode);

        Assert.Equal(exitCode == 0 ? "2" : "", shop.Find(Dear));
    }

    [Fact]
    public async Task A_range_of_floats_that_the_file_does_not_ask_for_gets_a_warning()
    {
        using var places = new OneTableIndex(
            "create table t (id integer primary key, v int8range); insert into t values (1, '[1,2)')"
        );
        places.Send("PUT", places.Name, """{ "mappings": { "properties": { "v": { "type": "float_range" } } } }""");

        (await places.Box.Run()).Warns("v is a float_range");
    }

    [Fact]
    public async Task A_float_that_the_file_does_not_ask_for_gets_a_warning()
    {
        using var shop = new OneTableIndex(Prices);
        shop.Send("PUT", $"{shop.Name}/_doc/1", """{ "price": 1.5 }""");
        (await shop.Box.Run()).Warns("price is a float");

        shop.Map("""{ "price": { "type": "float" } }""");

        (await shop.Box.Run()).WarnsOfNothing();
    }

    [Fact]
    public async Task Ranges_fill_fields_of_ranges()
    {
        using var stays = new OneTableIndex(
            """
            create table t (id integer primary key, ages int4range, rate numrange, nights daterange, during tstzrange, floors int8multirange, tiers int4range[]);
            insert into t values (1, '[1,10)', '(1.5,2.25]', '[2024-01-01,2024-01-05)', '[2024-01-01 08:00-08,infinity)', '{[1,3),[7,9)}', '{"[1,2)","[5,6)"}'),
                                 (2, 'empty', '(,1)', '[infinity,)', '(,)', '{}', null)
            """
        );
        stays.Map(
            """
            { "ages": { "type": "integer_range" }, "rate": { "type": "double_range" }, "nights": { "type": "date_range" }, "during": { "type": "date_range" },
              "floors": { "type": "long_range" }, "tiers": { "type": "integer_range" } }
            """
        );

        await stays.Box.Run();

        (string Field, string Value, string Ids)[] expected =
        [
            ("ages", "9", "1"),
            ("ages", "10", ""),
            ("rate", "1.5", ""),
            ("rate", "2.25", "1"),
            ("rate", "-9", "2"),
            ("nights", "2024-01-04", "1"),
            ("nights", "2024-01-05", ""),
            ("during", "2024-01-01T15:59:00Z", "2"),
            ("during", "2999-01-01", "1 2"),
            ("floors", "8", "1"),
            ("floors", "5", ""),
            ("tiers", "5", "1"),
        ];
        Assert.All(expected, item =>
            Assert.Equal(item.Ids, stays.Find($$"""{ "term": { "{{item.Field}}": "{{item.Value}}" } }"""))
        );
        await stays.Box.Verify();
    }

    [Fact]
    public async Task Check_says_how_to_make_a_point_of_two_columns()
    {
        using var parks = new OneTableIndex(
            """
            create table t (id integer primary key, "place.lat" float8, "place.lon" float8, latitude float8, longitude float8);
            insert into t values (1, 49.3, -123.1, 49.3, -123.1)
            """
        );
        parks.Map("""{ "place": { "type": "geo_point" }}""");

        string said = (await parks.Box.Cli("check")).All;
        Assert.Contains("the server refuses a document with the fields place.lat, place.lon", said);

        string advice = said[said.IndexOf("\"computed\"", StringComparison.Ordinal)..(said.IndexOf('}') + 1)];
        parks.Source.Execute("""alter table t drop "place.lat", drop "place.lon" """);
        parks.Box.Edit("domains/t/source.json", json =>
            json["tables"][0]["computed"] = JsonNode.Parse($"{{{advice}}}")["computed"].DeepClone()
        );
        await parks.Box.Run();
        Assert.Equal(
            "1",
            parks.Find("""{ "geo_distance": { "distance": "1m", "place": { "lat": 49.3, "lon": -123.1 } } }""")
        );
    }

    [Fact]
    public async Task PostGIS_fills_points_and_shapes_and_another_projection_fails_its_entity()
    {
        using var parks = new OneTableIndex(
            """
            create extension postgis;
            create table t (id integer primary key, gate geometry, area geography);
            insert into t values (1, 'POINT(-123.1 49.3)', 'POLYGON((-124 49, -123 49, -123 50, -124 50, -124 49))'),
                                 (2, 'SRID=4326;POINT Z(2.35 48.85 35)', 'POINT EMPTY'), (3, 'SRID=3005;POINT(12 45)', null)
            """
        );
        parks.Map("""{ "gate": { "type": "geo_point" }}""");

        await parks.Box.Run(3);

        Assert.Contains("SRID 3005", await parks.Failure());
        Assert.Equal(
            "1",
            parks.Find("""{ "geo_distance": { "distance": "1m", "gate": { "lat": 49.3, "lon": -123.1 } } }""")
        );
        Assert.Equal(
            "2",
            parks.Find("""{ "geo_distance": { "distance": "1m", "gate": { "lat": 48.85, "lon": 2.35 } } }""")
        );

        // The local node has no field of shapes.
        Assert.Equal(
            ["POLYGON ((-124 49, -123 49, -123 50, -124 50, -124 49))", null],
            parks
                .Source.Rows("select area from t where id < 3 order by id")
                .Select(hex =>
                    GeometryConverter.Convert(hex, new GeoShapeNormalizer(takesShortWay: true, isClockwise: false))
                )
        );
    }

    /// <summary>The local node has no field of vectors.</summary>
    [Theory]
    [InlineData("knn_vector")]
    [InlineData("dense_vector")]
    public void A_vectors_text_becomes_a_list_of_numbers(string type)
    {
        var forms = new FieldConverters(
            JsonNode.Parse($$"""{ "properties": { "v": { "type": "{{type}}" } } }""").AsObject(),
            []
        );

        FieldConverter form = forms.For(new(default, "v", "v", 0, new(ValueKind.Other, "vector")), isUntouched: false);

        Assert.Equal("[0.25,-1,3e-07]", JsonValues.ToJson(form("[0.25,-1,3e-07]")));
    }

    [Fact]
    public void Elasticsearchs_vectors_are_not_looked_for_in_the_source()
    {
        var kept = new SourceFilter(
            JsonNode.Parse("""{ "properties": { "v": { "type": "dense_vector" } } }""").AsObject()
        );

        Assert.Equal((false, true), (kept.Keeps("v"), kept.Keeps("name")));
    }

    [Fact]
    public async Task A_SQLite_time_of_any_spelling_is_a_date()
    {
        using var log = new OneTableIndex(
            "create table t (id integer primary key, seen datetime); insert into t values (1, '2024-01-31 08:00:00'), (2, 1706688000000), (3, 1706688000), (4, '2020-01-01')",
            "sqlite"
        );

        await log.Box.Run();

        Assert.Equal(
            "1 2 3",
            log.Find("""{ "range": { "seen": { "gte": "2024-01-31T07:59:00Z", "lte": "2024-01-31T08:01:00Z" } } }""")
        );
        await log.Box.Verify();
    }

    [Fact]
    public async Task A_SQLite_date_of_digits_and_a_whole_Julian_day_are_dates_and_stamps()
    {
        using var log = new OneTableIndex(
            "create table t (id integer primary key, seen date); insert into t values (1, 20240131), (2, julianday('2024-01-31 12:00'))",
            "sqlite"
        );
        log.Box.Edit("domains/t/source.json", json => json["tables"][0]["changed_column"] = "seen");
        await log.Box.Run();
        log.Source.Execute("insert into t values (3, cast(strftime('%Y%m%d') as integer))");

        await log.Box.Run();

        Assert.Equal("1 2 3", log.Find("""{ "range": { "seen": { "gte": "2024-01-31" } } }"""));
        Assert.Equal("1 2", log.Find("""{ "range": { "seen": { "lt": "2024-02-01" } } }"""));
    }

    [Theory]
    [InlineData("bigint", """{ "type": "integer" }""", "v is an integer")]
    [InlineData("integer", """{ "type": "integer" }""", null)]
    public async Task A_field_in_which_searches_see_less_gets_a_warning(string column, string field, string? warning)
    {
        using var places = new OneTableIndex(
            $"create table t (id integer primary key, v {column}); insert into t values (1, '1')"
        );
        places.Send(
            "PUT",
            places.Name,
            $$"""{ "settings": { "mapping.ignore_malformed": true }, "mappings": { "properties": { "v": {{field}} } } }"""
        );

        var run = await places.Box.Run();

        if (warning is null)
            run.WarnsOfNothing();
        else
            run.Warns(warning);
    }

    /// <summary>The local node has no such field.</summary>
    [Theory]
    [InlineData(10, true)]
    [InlineData(100, false)]
    [InlineData(150, true)]
    public void A_scaled_float_rounds_unless_its_factor_fits_the_column(int factor, bool rounds) =>
        Assert.Equal(
            rounds,
            LossyFieldFinder.IsRounded(
                new() { ["scaling_factor"] = factor },
                new(ValueKind.Decimal, "numeric") { Scale = 2 }
            )
        );

    [Fact]
    public async Task A_fraction_in_a_multi_field_of_whole_numbers_fails_its_entity()
    {
        using var shop = new OneTableIndex(Prices);
        shop.Map("""{ "price": { "type": "keyword", "fields": { "n": { "type": "long" } } } }""");

        await shop.Box.Run(3);

        Assert.Contains("price.n is a long", await shop.Failure());
    }

    [Fact]
    public async Task A_rebuild_follows_a_column_through_a_dynamic_template_and_names_a_field_that_turns_into_text()
    {
        using var shop = new OneTableIndex(
            "create table t (id integer primary key, size text, code integer); insert into t values (1, '9', 1), (2, '10', 2)"
        );
        shop.Set(
            "mappings",
            """{ "dynamic_templates": [{ "words": { "match": "size", "match_mapping_type": "string", "mapping": { "type": "keyword" } } }] }"""
        );
        await shop.Box.Run();
        shop.Source.Execute("alter table t alter size type integer using size::integer, alter code type text");
        (await shop.Box.Check()).Says("size is a keyword");

        (await shop.Box.Backfill(0, "--rebuild")).Warns("code was a long");

        Assert.Equal("2", shop.Find("""{ "range": { "size": { "gt": 9 } } }"""));
    }

    /// <summary>The local node has no field of shapes.</summary>
    [Theory]
    [InlineData(
        "POLYGON((-170 0,-170 9,170 9,170 0,-170 0))",
        false,
        "POLYGON ((-170 0, 170 0, 170 9, -170 9, -170 0))"
    )]
    [InlineData("POLYGON((170 0,170 9,-170 9,-170 0,170 0))", true, "POLYGON ((170 0, 190 0, 190 9, 170 9, 170 0))")]
    [InlineData("MULTILINESTRING((179 5,-179 5),(1 1,2 2))", true, "MULTILINESTRING ((179 5, 181 5), (1 1, 2 2))")]
    [InlineData("LINESTRING(179 5,-179 5)", false, "LINESTRING (179 5, -179 5)")]
    [InlineData(
        "GEOMETRYCOLLECTION(MULTIPOINT(1 1,2 2),POINT(3 3))",
        false,
        "GEOMETRYCOLLECTION (MULTIPOINT (1 1, 2 2), POINT (3 3))"
    )]
    public void A_shape_is_spelled_for_the_side_of_the_globe_that_it_is_on(string shape, bool isGeography, string sent)
    {
        string hex = Convert.ToHexString(new NetTopologySuite.IO.WKTReader().Read(shape).AsBinary());

        Assert.Equal(sent, GeometryConverter.Convert(hex, new GeoShapeNormalizer(isGeography, isClockwise: false)));
    }
}
