namespace SyncEngine.Tests.LogCapture;

public sealed class SlotCapacityTests
{
    [Fact]
    public async Task Check_counts_the_slots_and_senders_of_all_domains_and_names_SharedSlot()
    {
        using var server = new PostgresNode(
            "fsync=off",
            "max_replication_slots=3",
            "max_wal_senders=4",
            "max_slot_wal_keep_size=-1"
        );
        server.Start();
        using var all = new LoggedDomains(["a", "b", "c", "d"], shared: false, server.ConnectionString);

        Outcome tooMany = (await all.Box.Cli("check")).Expect(2);
        Assert.Contains("need 4 more replication slots and 4 WAL senders, and the server has 3 and 4", tooMany.All);
        Assert.Contains("\"SharedSlot\": true", tooMany.All);
        Assert.Contains("SE2112", tooMany.All);

        Directory.Delete(Path.Combine(all.Box.Folder, "domains/d"), recursive: true);
        await all.Box.Run();
        Assert.Contains("too few for pg_basebackup", (await all.Box.Cli("check")).Expect(0).All);

        // Every slot is taken, so the move has to begin by giving one up.
        all.Share(true);
        Assert.Contains("Moving to SharedSlot needs one", (await all.Box.Run(2)).All);
        (await all.Box.Cli("slot", "drop", "c")).Expect(0);
        all.Write("d");
        await all.Box.Run();
        all.AssertInSync();
        Assert.DoesNotContain("SE2111", (await all.Box.Cli("check")).Expect(0).All);
    }

    [Fact]
    public async Task A_second_domain_is_told_to_extend_the_publication_that_a_DBA_made_for_the_first()
    {
        using var all = new LoggedDomains(["a", "b"]);
        string role = $"r{Guid.NewGuid():N}";
        all.Source.Execute(
            $"create role {role} login replication password 'p' in role pg_read_all_stats; grant select on a, b to {role}"
        );
        all.Box.Connection("source")["ConnectionString"] = $"{all.Source.ConnectionString};Username={role};Password=p";
        all.Box.Settings["Control"] = "target";

        foreach ((string domain, string verb) in new[] { ("a", "CREATE"), ("b", "ALTER") })
        {
            string fix = (string)(await all.Box.Cli("check", domain, "--json")).Json["problems"][0]["fix"];
            Assert.StartsWith("Set \"publication\": \"syncengine_shared_tables\"", fix);
            all.Source.Execute(fix[fix.IndexOf($"{verb} PUBLICATION", StringComparison.Ordinal)..]);
            all.Write(domain, more: "\"publication\": \"syncengine_shared_tables\",");
            await all.Box.Run(0, domain);
        }

        all.Change();
        await all.RunQuietly();
        Assert.Equal(1, all.SlotCount);
    }
}
