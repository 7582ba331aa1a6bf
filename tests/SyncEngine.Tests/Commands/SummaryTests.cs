namespace SyncEngine.Tests.Commands;

/// <summary><c>check</c> and <c>status</c> put what needs attention first, and have modes for scripts.</summary>
public sealed class SummaryTests
{
    private const int Screen = 24;

    [Fact]
    public async Task Check_of_a_copy_of_57_tables_fits_a_screen_and_verbose_gives_the_rest()
    {
        using var box = new Sandbox();
        box.Connect("source", "postgres")
            .Execute(
                string.Concat(
                    Enumerable
                        .Range(1, 57)
                        .Select(n => $"create table t{n} (id integer primary key, updated_at timestamptz);")
                )
            );
        box.Connect("target", "postgres");
        (await box.Cli("init", "--all", "--to", "target", "--capture", "poll")).Expect(0);

        string[] brief = Lines((await box.Cli("check")).Expect(0));
        string all = (await box.Cli("check", "--verbose")).Expect(0).Out;

        Assert.InRange(brief.Length, 1, Screen);
        Assert.StartsWith("  warning: SE", brief[1]);
        Assert.Contains(brief, line => line.Contains("57 statements"));
        Assert.Contains(brief, line => line.Contains("57 tables"));
        Assert.All(Enumerable.Range(1, 57), n => Assert.Contains($"public.t{n} ", all));
        Assert.Equal(57, all.Split("create table").Length - 1);
    }

    [Fact]
    public async Task Status_of_twelve_domains_has_a_summary_and_the_troubled_ones_first()
    {
        using var box = new Sandbox();
        (Database source, Database target) = ManyDomains.Create(
            box,
            [.. Enumerable.Range(10, 12).Select(n => $"d{n}")],
            schedule: null
        );
        await box.Run();
        (await box.Cli("status", "--strict")).Expect(0);
        target.Execute("alter table d20 add check (n < 1)");
        source.Execute("update d20 set n = 1, updated_at = now() where id < 4");
        await box.Run(3, "d20");
        (await box.Cli("pause", "d15")).Expect(0);

        string[] lines = Lines((await box.Cli("status")).Expect(0));

        Assert.Equal("12 domains: 1 paused, 1 errors, 10 ok", lines[0]);
        Assert.Matches("d15 +paused", lines[1]);
        Assert.Matches("d20 +errors .* 3 in the error table", lines[2]);
        Assert.Equal(14, lines.Length);
        Assert.Equal(12, (await box.Cli("status", "--verbose")).Out.Split("  last run").Length - 1);
        (await box.Cli("status", "--strict")).Expect(3);
        (await box.Cli("status", "--strict", "d10")).Expect(0);
    }

    [Fact]
    public async Task Check_strict_exits_with_3_for_a_warning_and_with_2_for_an_error()
    {
        using Shop shop = new Shop().UseLog();
        (await shop.Box.Cli("check", "--strict")).Expect(0);

        shop.Source.Execute("drop index lines_order");
        Outcome warned = (await shop.Box.Cli("check", "--strict", "--json")).Expect(3);
        Assert.Equal("SE2007", (string)warned.Json["problems"][0]["code"]);
        await shop.Box.Check();

        shop.Source.Execute("drop table lines");
        (await shop.Box.Cli("check", "--strict")).Expect(2);
    }

    [Fact]
    public async Task Check_offline_finds_mistakes_in_the_files_and_contacts_no_server()
    {
        using var shop = new Shop();
        bool isContacted = false;
        foreach (string connection in new[] { "source", "target" })
            new TcpProxy(shop.Box, connection).OnSend = _ =>
            {
                isContacted = true;
                return Task.FromResult(Wire.Pass);
            };
        (await shop.Box.Cli("check", "--offline")).Expect(0);

        shop.Box.Edit(Shop.TargetJson, json => (json["tables"][0]["source"], json["connection"]) = ("line", "targt"));
        Outcome misnamed = (await shop.Box.Cli("check", "--offline", "--json")).Expect(2);
        misnamed.Says("\"line\" is not an entry", "\"lines\"");
        misnamed.Says("\"targt\" is not a connection");

        shop.Box.Write(Shop.TargetJson, """{ "index": "orders", "document": { "source": "orders" } }""");
        (await shop.Box.Cli("check", "--offline", "--json"))
            .Expect(2)
            .Says("is a database, but the file describes an index");

        shop.Transform("this is not C#");
        Assert.Contains("SE1010", (await shop.Box.Cli("check", "--offline")).Expect(2).Out);
        Assert.False(isContacted);
    }

    [Fact]
    public async Task Check_says_when_deleted_rows_stay_in_the_target()
    {
        using var shop = new Shop();
        Assert.DoesNotContain("Deleted rows stay", (await shop.Box.Cli("check")).Expect(0).Out);
        shop.Box.Edit(Shop.TargetJson, json => json["on_missing"] = "keep");
        shop.Box.Edit(Shop.SourceJson, json => json["audit"] = "24h");
        Assert.Contains("Deleted rows stay in the target", (await shop.Box.Cli("check")).Expect(0).Out);
    }

    [Fact]
    public async Task The_advised_publication_also_has_a_table_whose_replica_identity_is_advised()
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute("alter table lines replica identity default");
        shop.Box.Edit(Shop.SourceJson, json => json["publication"] = "shop");
        (await shop.Box.Check(2)).Says("First correct the replica identities", "ONLY public.orders, ONLY public.lines");
    }

    private static string[] Lines(Outcome outcome) => outcome.Out.TrimEnd().Split('\n');
}
