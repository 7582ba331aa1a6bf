using System.Globalization;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.OpenSearch.Indexes;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Scoring;

/// <summary>
/// A scoring rule by distance from a given point. Classes 1 and 2 are within a radius, and classes 3 and 4 are at a
/// similar latitude.
/// </summary>
/// <param name="Fields">Either one <c>geo_point</c> field, or a latitude field and a longitude field.</param>
internal sealed record DistanceRule(IReadOnlyList<LocatedName> Fields, double[] WithinKm, double[] LatitudeWithin)
    : ScoringRule(Fields)
{
    /// <summary>
    /// Slightly more than the precision, in degrees, with which a point is indexed. It makes a point exactly on a limit
    /// count as inside.
    /// </summary>
    private const double Tolerance = 1e-7;

    public static new DistanceRule? Read(ConfigNode node)
    {
        LocatedName?[] fields = (node["latitude"] ?? node["longitude"]) is null
            ? [node.Required("field", "\"location\"")?.AsText()]
            : [node.Required("latitude", "\"lat\"")?.AsText(), node.Required("longitude", "\"lon\"")?.AsText()];
        if (fields.Length == 2 && node["field"] is { } needless)
            needless.Error("The place is given twice.", "Give either \"field\", or \"latitude\" and \"longitude\".");

        double[]? km = ReadLimits(node.Required("within_km", "[100, 500]"), 2);
        double[]? degrees = ReadLimits(node.Required("latitude_within", "[10, 15]"), 2);
        return fields.Contains(null) || km is null || degrees is null ? null : new(fields!, km, degrees);
    }

    protected override IEnumerable<JsonObject> Classes(string[] reference, Func<string, IndexField?> find)
    {
        if (
            Array.ConvertAll(reference, Degrees)
            is not [>= -90 and <= 90 and var latitude, >= -180 and <= 180 and var longitude]
        )
            throw new FormatException("latitude,longitude");

        return
        [
            .. WithinKm.Select(km => Near(latitude, longitude, km)),
            .. LatitudeWithin.Select(degrees =>
                LatitudeBand(latitude - degrees - Tolerance, latitude + degrees + Tolerance)
            ),
        ];
    }

    private static double Degrees(string text) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double degrees)
            ? degrees
            : double.NaN;

    private static JsonObject Between(LocatedName field, double low, double high) =>
        Clause("range", field.Text, new JsonObject { ["gte"] = low, ["lte"] = high });

    /// <summary>
    /// Builds a filter for a radius. With separate latitude and longitude fields, computing the distance would need a
    /// script, which a server may forbid. So the circle is approximated with rectangles.
    /// </summary>
    private JsonObject Near(double latitude, double longitude, double km)
    {
        if (Fields is [var north, var east])
            return AnyOf(
                from box in CircleApproximation.Boxes(latitude, longitude, km)
                select AllOf(Between(north, box.South, box.North), Between(east, box.West, box.East))
            );

        return Clause(
            "geo_distance",
            new JsonObject
            {
                ["distance"] = km * 1000,
                ["ignore_unmapped"] = true,
                [Fields[0].Text] = new JsonObject { ["lat"] = latitude, ["lon"] = longitude },
            }
        );
    }

    private JsonObject LatitudeBand(double south, double north)
    {
        if (Fields is [var latitude, _])
            return Between(latitude, south, north);

        var box = new JsonObject
        {
            ["top"] = Math.Min(90, north),
            ["bottom"] = Math.Max(-90, south),
            ["left"] = -180,
            ["right"] = 180,
        };
        return Clause("geo_bounding_box", new JsonObject { ["ignore_unmapped"] = true, [Fields[0].Text] = box });
    }
}
