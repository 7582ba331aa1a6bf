namespace SyncEngine.Search.Scoring;

/// <summary>A rectangle of latitudes and longitudes, in degrees.</summary>
internal sealed record BoundingBox(double South, double North, double West, double East);

/// <summary>
/// Approximates a circle on the earth's surface with rectangles, so that range queries can test a distance.
/// </summary>
internal static class CircleApproximation
{
    private const double EarthRadiusKm = 6371.0088;

    /// <summary>
    /// With this many rectangles the error is below 1% of the radius, unless the circle comes near a pole.
    /// </summary>
    private const int BoxCount = 100;

    /// <summary>Returns overlapping rectangles inside the circle, from tall and narrow to flat and wide.</summary>
    public static IEnumerable<BoundingBox> Boxes(double latitude, double longitude, double km)
    {
        double radius = Math.Min(km / EarthRadiusKm, Math.PI);
        (double sin, double cos) = Math.SinCos(double.DegreesToRadians(latitude));
        bool holdsPole = radius >= Math.PI / 2 || Math.Sin(radius) >= cos;
        double widest = holdsPole ? Math.PI : Math.Asin(Math.Sin(radius) / cos);
        for (int step = 1; step <= BoxCount; step++)
        {
            // "reach" is a longitude offset from the centre. The spherical law of cosines gives the two latitudes at
            // which the meridian at that offset crosses the circle.
            double reach = widest * Math.Sin(Math.PI / 2 * step / BoxCount);
            double across = cos * Math.Cos(reach);
            double middle = double.RadiansToDegrees(Math.Atan2(sin, across));
            double half = double.RadiansToDegrees(
                Math.Acos(Math.Clamp(Math.Cos(radius) / double.Hypot(sin, across), -1, 1))
            );
            double width = double.RadiansToDegrees(reach);
            var box = new BoundingBox(middle - half, middle + half, longitude - width, longitude + width);
            yield return box;

            double turn = box.East > 180 ? -360 : 360;
            if (box.East > 180 || box.West < -180)
                yield return box with
                {
                    West = box.West + turn,
                    East = box.East + turn,
                };
        }
    }
}
