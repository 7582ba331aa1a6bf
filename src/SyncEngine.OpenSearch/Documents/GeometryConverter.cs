using System.Buffers;
using System.Globalization;
using System.Text.RegularExpressions;
using NetTopologySuite.Geometries;
using NetTopologySuite.IO;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Converts PostgreSQL points and PostGIS geometries to well-known text (WKT), which both point fields and shape fields
/// accept.
/// </summary>
internal static partial class GeometryConverter
{
    private const int ShortestHex = 18;

    private static readonly SearchValues<char> HexDigits = SearchValues.Create("0123456789ABCDEFabcdef");

    /// <summary>
    /// The SRIDs whose coordinates can be used unchanged: unspecified (-1 and 0), WGS 84, and the datums in degrees
    /// that are within a few metres of WGS 84.
    /// </summary>
    private static readonly int[] InDegrees = [-1, 0, 4326, 4979, 4269, 4258, 4283, 4617, 4674, 7844];

    /// <summary>Converts a point such as <c>(1,2)</c>, or a geometry in hexadecimal WKB, to WKT.</summary>
    /// <param name="normalizer">Null for a planar field, whose coordinates are not longitude and latitude.</param>
    /// <returns>Null for an empty geometry. A value in neither format is returned unchanged.</returns>
    public static object? Convert(object value, GeoShapeNormalizer? normalizer)
    {
        if (value is not string text)
            return value;
        if (PlainPoint().Match(text) is { Success: true } point)
            return $"POINT ({point.Groups["x"].Value} {point.Groups["y"].Value})";
        if (text.Length < ShortestHex || text.AsSpan().ContainsAnyExcept(HexDigits))
            return value;

        Geometry geometry = Read(text);
        if (normalizer is not null && !InDegrees.Contains(geometry.SRID))
            throw new SyncException(
                Fault.Data,
                MessageCode.ValueDoesNotFit,
                string.Create(
                    CultureInfo.InvariantCulture,
                    $"the geometry has SRID {geometry.SRID}, and the field takes degrees. Read it as ST_Transform(…, 4326)"
                )
            );
        return geometry.IsEmpty ? null : Write(normalizer?.Transform(geometry) ?? geometry);
    }

    /// <summary>
    /// Writes WKT without parentheses around each point of a MULTIPOINT, because the server rejects them.
    /// </summary>
    private static string Write(Geometry geometry) =>
        MultiPointMember().Replace(new WKTWriter().Write(geometry), "${point}");

    private static Geometry Read(string hex)
    {
        try
        {
            return new WKBReader { HandleSRID = true }.Read(System.Convert.FromHexString(hex));
        }
        catch (Exception error) when (error is ParseException or ArgumentException or FormatException or IOException)
        {
            throw new SyncException(
                Fault.Data,
                MessageCode.ValueDoesNotFit,
                "the geometry has curves or surfaces that the field does not take. Read it as ST_CurveToLine(…)"
            );
        }
    }

    [GeneratedRegex(@"^\((?<x>[^(),]+),(?<y>[^(),]+)\)$")]
    private static partial Regex PlainPoint();

    [GeneratedRegex(@"(?<=MULTIPOINT \(|\), )\((?<point>[^(),]+)\)")]
    private static partial Regex MultiPointMember();
}
