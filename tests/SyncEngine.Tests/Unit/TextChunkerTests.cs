using CsCheck;
using SyncEngine.Embeddings;

namespace SyncEngine.Tests.Unit;

public sealed class TextChunkerTests
{
    [Theory]
    [InlineData(
        "One two three.\n\nFour. Five six seven eight nine",
        0,
        "One two three.|Four. Five six seven|eight nine"
    )]
    [InlineData("Leeks like sun. Figs do too, and so do peas", 0, "Leeks like sun.|Figs do too, and so do|peas")]
    [InlineData("one two three four five six seven eight", 8, "one two three four five|five six seven eight")]
    [InlineData("abcdefghijklmnopqrstuvwxyz", 4, "abcdefghijklmnopqrstuvwx|uvwxyz")]
    [InlineData("short", 8, "short")]
    public void A_text_is_cut_at_the_best_break(string text, int overlap, string chunks) =>
        Assert.Equal(chunks, string.Join('|', TextChunker.Split(text, new(24, overlap))));

    [Fact]
    public void Chunks_fit_and_cover_the_text_and_split_no_character()
    {
        string[] pieces = ["a", "word", " ", "   ", "\n", "\n\n", ". ", "😀", "。", new('x', 25)];
        Gen<string> texts = Gen.Int[0, pieces.Length - 1]
            .Array[0, 60]
            .Select(picks => string.Concat(picks.Select(pick => pieces[pick])));
        foreach (
            (string text, int chars, int overlap) in PropertyTests.Sample(
                Gen.Select(texts, Gen.Int[20, 41], Gen.Int[0, 20]),
                3000
            )
        )
        {
            List<string> chunks = [.. TextChunker.Split(text, new(chars, Math.Min(overlap, chars / 2)))];
            Assert.All(chunks, chunk => Assert.InRange(chunk.Length, 1, chars));
            Assert.All(chunks, chunk => Assert.False(char.IsLowSurrogate(chunk[0]) || char.IsHighSurrogate(chunk[^1])));
            Assert.Equal(Visible(text), Visible(string.Concat(TextChunker.Split(text, new(chars, 0)))));
            Assert.True(Visible(string.Concat(chunks)).Length >= Visible(text).Length);
        }

        static string Visible(string text) => string.Concat(text.Where(letter => !char.IsWhiteSpace(letter)));
    }
}
