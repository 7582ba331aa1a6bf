using SyncEngine.Domains;

namespace SyncEngine.Embeddings;

/// <summary>
/// Splits a text into chunks at natural breaks. Stored hashes depend on where it cuts, so a change to these rules makes
/// users pay for their texts again.
/// </summary>
internal static class TextChunker
{
    /// <summary>The kinds of break, the best first: a paragraph, a line, a sentence, a word.</summary>
    private static readonly string[][] Breaks =
    [
        ["\n\n", "\n\r\n"],
        ["\n"],
        [". ", "! ", "? ", "。", "！", "？"],
        [" ", "\t"],
    ];

    /// <summary>Every character but white space is in at least one chunk, and no chunk is blank.</summary>
    public static IEnumerable<string> Split(string text, ChunkSize size)
    {
        (int start, int end) = (0, 0);
        while (end < text.Length)
        {
            int previous = end;
            end = text.Length - start <= size.Chars ? text.Length : EndOf(text, start, size.Chars);
            if (!text.AsSpan(previous..end).IsWhiteSpace())
                yield return text[start..end].Trim();
            start = StartOfOverlap(text, end, size.Overlap);
        }
    }

    /// <summary>A chunk ends in the second half of its room, so that it is longer than its overlap with the next.</summary>
    private static int EndOf(string text, int start, int chars)
    {
        int half = start + (chars / 2);
        string window = text[half..(start + chars)];
        foreach (string[] kind in Breaks)
        {
            int end = kind.Max(mark =>
                window.LastIndexOf(mark, StringComparison.Ordinal) is >= 0 and int at ? at + mark.Length : 0
            );
            if (end > 0)
                return half + end;
        }

        return start + chars - (char.IsLowSurrogate(text[start + chars]) ? 1 : 0);
    }

    /// <summary>The overlap begins with a whole word, unless the text has no spaces there.</summary>
    private static int StartOfOverlap(string text, int end, int overlap)
    {
        int start = Math.Max(0, end - overlap);
        int space = start == 0 ? -1 : text.AsSpan((start - 1)..end).IndexOfAny(" \t\n");
        return space >= 0 ? start + space : start + (start < end && char.IsLowSurrogate(text[start]) ? 1 : 0);
    }
}
