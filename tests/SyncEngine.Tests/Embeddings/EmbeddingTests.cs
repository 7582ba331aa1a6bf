namespace SyncEngine.Tests.Embeddings;

/// <summary>What holds for every kind of target.</summary>
public sealed class EmbeddingTests
{
    public static TheoryData<string> Targets => ["opensearch", "merged partitions", "pgvector", "postgres", "sqlite"];

    [Theory]
    [MemberData(nameof(Targets))]
    public async Task A_text_is_embedded_once_until_it_or_the_model_changes(string target)
    {
        using var posts = new Posts(target);
        (await posts.Box.Cli("preview")).Expect(0);
        await posts.Box.Check();
        Assert.Empty(posts.Service.Requests);
        await posts.Box.Run();
        Assert.Equal(["Figs\n\nConfine their roots.", "Leeks\n\nPlant them deep.", "Peas\n\n"], posts.Service.Take());
        Assert.Equal("1:23 2:26 3:6 4:", posts.Lengths());
        SortedDictionary<int, List<float[]>> first = posts.Vectors();

        posts.Source.Execute("update posts set status = 'read'");
        Assert.Equal((4, 0, 0), (await posts.Box.Run()).Counts);
        await posts.Box.Verify();
        posts.Source.Execute("vacuum full posts");
        posts.Source.Execute("alter table posts add views int default 1");
        await posts.Box.Run();
        await posts.Box.Backfill(0, target == "opensearch" ? ["--rebuild"] : []);
        Assert.Empty(posts.Service.Take());
        Assert.Equal(first, posts.Vectors());

        posts.Source.Execute(
            "update posts set body = 'Sow.', status = 'new' where id = 3; update posts set title = '', body = null where id = 1"
        );
        Assert.Equal(1, (int)(await posts.Box.Run(0, "--dry-run")).Json["preview"]["textsToEmbed"]);
        await posts.Box.Run();
        Assert.Equal(["Peas\n\nSow."], posts.Service.Take());
        Assert.Equal("1: 2:26 3:10 4:", posts.Lengths());

        posts.Box.Connection("embedder")["Model"] = "large";
        Assert.Equal((0, 2, 0), (await posts.Box.Verify(3)).Differences);
        await posts.Box.Run();
        Assert.Equal(2, posts.Service.Take().Count);
        await posts.Box.Verify();
    }

    [Theory]
    [MemberData(nameof(Targets))]
    public async Task Only_a_chunk_that_is_new_is_embedded_and_old_chunks_go(string target)
    {
        using var posts = new Posts(target, """{ "chars": 20 }""");
        await posts.Box.Run();
        posts.Source.Execute(
            "update posts set title = 'First paragraph', body = E'Second paragraph\\n\\nThird paragraph.' where id = 1"
        );
        await posts.Box.Run();
        posts.Service.Take();

        posts.Source.Execute(
            "update posts set title = 'A new beginning!!', body = 'Third paragraph.' where id = 1; delete from posts where id = 2"
        );
        await posts.Box.Run();

        Assert.Equal(["A new beginning!!"], posts.Service.Take());
        Assert.Equal("1:17,16 3:4 4:", posts.Lengths());
        await posts.Box.Verify();
    }

    [Theory]
    [MemberData(nameof(Targets))]
    public async Task Verify_finds_a_missing_vector_and_a_repair_embeds_only_that_text(string target)
    {
        using var posts = new Posts(target);
        await posts.Box.Run();
        posts.Service.Take();
        if (posts.IsIndex)
            posts.Index.Send(
                "POST",
                $"{posts.Index.Name}{(target == "opensearch" ? "" : "-new")}/_update/3",
                """{ "doc": { "embedding": null } }"""
            );
        else
            posts.Table.Execute("update posts set embedding = null where id = 3");

        Assert.Equal((0, 1, 0), (await posts.Box.Verify(3)).Differences);
        await posts.Box.Verify(0, "--repair");
        Assert.Equal(["Peas\n\n"], posts.Service.Take());
    }

    [Theory]
    [MemberData(nameof(Targets))]
    public async Task A_refused_text_fails_only_its_entity_and_stays_out_of_the_log(string target)
    {
        using var posts = new Posts(target);
        posts.Service.Status = texts => texts.Any(text => text.Contains("Figs")) ? 400 : 200;

        Outcome run = await posts.Box.Run(3);

        Assert.Equal(((3, 0, 1), "1:23 3:6 4:"), (run.Counts, posts.Lengths()));
        Assert.DoesNotContain("Figs", run.All);
        Assert.Contains("Cannot embed Figs", Assert.Single(await posts.Box.Errors()).ToJsonString());
    }

    [Theory]
    [MemberData(nameof(Targets))]
    public async Task An_outage_fails_no_entity_and_holds_up_no_delete(string target)
    {
        using var posts = new Posts(target);
        (posts.Box.Settings["BatchSize"], posts.Box.Settings["Parallelism"]) = (1, 1);
        await posts.Box.Run();
        posts.Service.Status = _ => 503;
        posts.Source.Execute("update posts set body = 'x' where id = 1; delete from posts where id = 3");

        await posts.Box.Run(1);
        Assert.Equal("1:23 2:26 4:", posts.Lengths());
        Assert.Empty(await posts.Box.Errors());

        posts.Service.Status = _ => 200;
        await posts.Box.Run();
        Assert.Equal("1:8 2:26 4:", posts.Lengths());
    }
}
