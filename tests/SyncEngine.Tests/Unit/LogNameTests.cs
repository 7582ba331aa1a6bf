using SyncEngine.Postgres.LogCapture;
using SyncEngine.Sources;

namespace SyncEngine.Tests.Unit;

/// <summary>These names and notes are stored, so the tests spell them out.</summary>
public sealed class LogNameTests
{
    private static readonly PublicationState State = new(
        null,
        "7",
        500,
        "tables",
        "1,2",
        "options",
        IsOwned: true,
        IsActive: false
    );

    [Theory]
    [InlineData("", "abc-7 100 tables")]
    [InlineData("812", "812+abc-7 100 tables")]
    [InlineData("812 815", "812,815+abc-7 100 tables")]
    public void A_provisional_name_lists_the_open_transactions(string open, string name)
    {
        string[] ids = open.Split(' ', StringSplitOptions.RemoveEmptyEntries);

        Assert.Equal(name, ProvisionalLogName.Of("abc-7 100 tables", ids));
        Assert.Equal(ids, ProvisionalLogName.TransactionsIn(name));
        Assert.Equal("abc-7 100 tables", ProvisionalLogName.FinalName(name));
    }

    [Theory]
    [InlineData("abc-7 100 tables options", 100L, true)]
    [InlineData("812+abc-7 100 tables options", 100L, true)]
    [InlineData("abc-7 100 former options tables", 100L, true)]
    [InlineData("abc 100 tables", 100L, false)]
    [InlineData("abc-8 100 tables options", 100L, false)]
    [InlineData("abc-7 100 former options", null, true)]
    [InlineData("abc-7 100 tables options later", null, true)]
    [InlineData("abc-7 100 tables former", null, false)]
    [InlineData("a comment by somebody else", null, false)]
    [InlineData(null, null, false)]
    public void A_note_shows_whether_the_publication_was_altered(string? note, long? namedAt, bool isOfThisPublication)
    {
        PublicationState state = State with { Note = note };
        Assert.Equal((namedAt, isOfThisPublication), (state.NamedAt, state.IsOfThisPublication));
    }

    [Fact]
    public void The_log_keeps_its_name_when_the_engine_alters_the_tables()
    {
        string name = State.NewName();
        PublicationState altered = State with { Tables = "more", Position = 900 };
        PublicationState noted = altered with { Note = altered.NoteFor(name) };

        Assert.Equal($"{name} options", State.NoteFor(name));
        Assert.Equal((name, 500L), (noted.Name, noted.NamedAt));
    }
}
