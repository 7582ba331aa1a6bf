namespace SyncEngine.Tests.Upgrade;

/// <summary>It has a restore of its own, because it drops a slot that <see cref="Release020Tests"/> reads.</summary>
[Collection(Release020State.Collection)]
public sealed class Release020SharedSlotTests(Release020State state) : IClassFixture<Release020State>
{
    [Fact]
    public async Task A_slot_with_unread_changes_moves_to_the_shared_one_with_no_refresh()
    {
        using var box = new Sandbox();
        state.SetUp(box, "published");
        box.Connection("source")["SharedSlot"] = true;
        state.Source.Execute("update published set quantity = 2 where id = 10; delete from published where id = 12");

        Assert.Equal((1, 1, 0), (await box.Run()).Counts);
        Assert.Empty(
            state.Source.Rows(
                "select slot_name from pg_replication_slots where database = current_database() and slot_name ~ '_published_'"
            )
        );
        state.Source.Execute("delete from published where id = 13");
        Assert.Equal((0, 1, 0), (await box.Run()).Counts);

        // The fixture's target has one wrong entity, which a refresh would have repaired.
        Assert.Equal((0, 1, 0), (await box.Verify(3)).Differences);
    }
}
