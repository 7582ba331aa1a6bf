using NetTopologySuite.Algorithm;
using NetTopologySuite.Geometries;
using NetTopologySuite.Geometries.Utilities;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Adjusts ring directions and longitudes so that OpenSearch reads a shape as covering the same area as in PostGIS.
/// OpenSearch uses a ring's direction to decide whether a shape crosses the 180° meridian, whereas PostGIS uses the
/// column's type.
/// </summary>
/// <param name="takesShortWay">
/// Whether an edge takes the shorter way around the earth, as in a <c>geography</c> column.
/// </param>
/// <param name="isClockwise">Whether the field's <c>orientation</c> expects outer rings to run clockwise.</param>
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
                MessageCode.ValueDoesNotFit,
                "the area goes round a pole, which the field does not take. Split it along a meridian"
            );

        if (Orientation.IsCCW(points) == runsClockwise)
            Array.Reverse(points);
        return Factory.CreateLinearRing(points);
    }

    /// <summary>
    /// For a geography, lets longitudes continue past 180°, so that an edge from 179 to -179 becomes 179 to 181. The
    /// server then splits the shape at that meridian.
    /// </summary>
    private Coordinate[] Unwrap(Coordinate[] points, double near) => Array.ConvertAll(points, point =>
        {
            near = takesShortWay ? point.X + (FullCircle * Math.Round((near - point.X) / FullCircle)) : point.X;
            return new Coordinate(near, point.Y);
        });
}
