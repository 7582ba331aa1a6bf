using NetTopologySuite.Algorithm;
using NetTopologySuite.Geometries;
using NetTopologySuite.Geometries.Utilities;
using SyncEngine.Faults;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>Puts a shape on the side of the globe that its column means. The server reads that from a ring's direction, and PostGIS from the column's type.</summary>
/// <param name="takesShortWay">Whether an edge goes the shorter way round, as in a <c>geography</c>.</param>
/// <param name="isClockwise">The field's <c>orientation</c>.</param>
internal sealed class GeoShapeNormalizer(bool takesShortWay, bool isClockwise) : GeometryTransformer
{
    private const double FullCircle = 360;

    protected override Geometry TransformLineString(LineString geom, Geometry parent) =>
        Factory.CreateLineString(Unwrap(geom.Coordinates, geom.Coordinates.FirstOrDefault()?.X ?? 0));

    protected override Geometry TransformPolygon(Polygon geom, Geometry parent)
    {
        if (geom.IsEmpty)
            return geom;

        LinearRing shell = Ring(geom.Shell, geom.Coordinate.X, isClockwise);
        double middle = shell.EnvelopeInternal.Centre.X;
        return Factory.CreatePolygon(shell, [.. geom.Holes.Select(hole => Ring(hole, middle, !isClockwise))]);
    }

    private LinearRing Ring(LinearRing ring, double near, bool runsClockwise)
    {
        Coordinate[] points = Unwrap(ring.Coordinates, near);
        if (points is [var first, .., var last] && first.X != last.X)
            throw new SyncException(
                Fault.Data,
                "the area goes round a pole, which the field does not take. Split it along a meridian"
            );

        if (Orientation.IsCCW(points) == runsClockwise)
            Array.Reverse(points);
        return Factory.CreateLinearRing(points);
    }

    /// <summary>Counts on past 180°, where the server then cuts the shape.</summary>
    private Coordinate[] Unwrap(Coordinate[] points, double near) => Array.ConvertAll(points, point =>
        {
            near = takesShortWay ? point.X + (FullCircle * Math.Round((near - point.X) / FullCircle)) : point.X;
            return new Coordinate(near, point.Y);
        });
}
