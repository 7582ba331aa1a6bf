using System.Runtime.InteropServices;
using SyncEngine.Cli.Output;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Init;

/// <summary>The measured sizes of a new domain's first documents.</summary>
internal sealed record DocumentSizes(int Sampled, long AverageBytes, long LargestBytes)
{
    /// <returns>Null if none of the previews has a document.</returns>
    public static DocumentSizes? Measure(IEnumerable<EntityPreview> previews)
    {
        int[] sizes =
        [
            .. previews
                .Where(preview => preview.Document is not null)
                .Select(preview => JsonMarshal.GetRawUtf8Value(preview.Document!.Value).Length),
        ];
        return sizes.Length == 0 ? null : new(sizes.Length, (long)sizes.Average(), sizes.Max());
    }

    public override string ToString() =>
        $"A document takes {SizeText.Of(AverageBytes)} on average, and {SizeText.Of(LargestBytes)} at most, in a sample of {Sampled}.";
}
