namespace SyncEngine.Tests.Commands;

public sealed class InitSearchTests
{
    [Fact]
    public async Task The_index_that_init_describes_is_searched_without_accents()
    {
        using var box = new Sandbox();
        SearchIndex index = box.ConnectSearch();
        box.Connect("source", "postgres")
            .Execute(
                "create table artists (id integer primary key, name text); insert into artists values (1, 'Nação Zumbi'), (2, 'Queen')"
            );
        (await box.Cli("init", "--table", "artists")).Expect(0);
        box.Edit("domains/10_artists/target.json", json => json["index"] = index.Name);
        await box.Run();
        Assert.Empty((await box.Run()).Json["warnings"].AsArray());
        Served worker = await Served.Start(box);

        Assert.All(["nacao zumbi", "Nação"], text =>
            Assert.Equal("1", worker.Get($"/search/v1/artists?text={text}").Ids)
        );
        Assert.Equal("Nação Zumbi", (string)worker.Get("/search/v1/artists/suggestions?q=naca").Results.Single());
    }
}
