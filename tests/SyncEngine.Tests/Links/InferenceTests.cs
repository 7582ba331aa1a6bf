namespace SyncEngine.Tests.Links;

/// <summary>
/// The tables behind queries, and lookups, are followed although the domain's files do not list them.
/// </summary>
public sealed class InferenceTests : IDisposable
{
    private readonly Sandbox _box = new();
    private Database _source;
    private SearchIndex _index;

    private string Ids => string.Join(' ', _index.Documents().Keys.Order());

    [Theory]
    [InlineData("postgres", "select * from posts where published = 1")]
    [InlineData("postgres", "select id, title, at from shown")]
    [InlineData("sqlite", "select * from posts where published = 1")]
    [InlineData("sqlite", "select id, title, at from shown")]
    public async Task A_row_that_leaves_a_query_is_deleted(string type, string query)
    {
        Begin(type);
        Domain("posts", query);
        await _box.Run();
        Change("update posts set published = 0, at = @now where id in (1, 4)");
        Assert.Equal(1, (int)(await _box.Run(0, "--dry-run")).Json["preview"]["deletes"]);
        Assert.Equal((0, 1, 0), (await _box.Run()).WarnsOfNothing().Counts);
        Assert.Equal("2 3", Ids);
    }

    [Fact]
    public async Task What_another_domain_wrote_stays_with_no_warning()
    {
        Begin("postgres");
        Domain("1_shown", "select * from posts where published = 1");
        Domain("2_drafts", "select * from posts where published = 0");
        await _box.Run();
        Change(
            "update posts set title = 'edited', at = @now where id in (1, 4); update posts set published = 1 - published, at = @now where id = 2"
        );

        Assert.Equal("", (await _box.Run(0, "shown")).Error);
        Assert.Equal("1 2 3 4", Ids);
        Assert.Equal("", (await _box.Run()).Error);
        await _box.Verify();
    }

    [Fact]
    public async Task What_the_target_held_before_stays_with_a_warning()
    {
        Begin("postgres");
        _index.Send("PUT", $"{_index.Name}/_doc/4?refresh", """{ "title": "foreign" }""");
        Domain("posts", "select * from posts where published = 1");
        await _box.Run();
        Change("update posts set title = 'edited', at = @now where id = 4");
        (await _box.Run()).Warns("Another writer may own");
        Assert.Equal("1 2 3 4", Ids);
    }

    [Fact]
    public async Task The_table_behind_a_query_is_watched_under_log_capture()
    {
        Begin("postgres");
        Domain("posts", "select t0.*, t0.id as post_id from posts t0", key: "post_id");
        await _box.Run();
        _box.Edit("domains/posts/source.json", json => json["capture"] = "log");
        await _box.Run();
        Change("delete from posts where id = 2");
        Assert.Equal((0, 1, 0), (await _box.Run()).WarnsOfNothing().Counts);
        Assert.Equal(["posts log log log"], (await _box.Status()).Coverage());
    }

    [Theory]
    [InlineData("postgres", "log")]
    [InlineData("postgres", "poll")]
    [InlineData("sqlite", "poll")]
    public async Task A_lookup_is_followed_by_the_documents_on(string type, string capture)
    {
        Begin(type);
        WithLookup(capture, stamp: capture == "poll" ? """, "changed_column": "at" """ : "");
        await _box.Run();
        Change("update topics set name = 'renamed', at = @now where id = 1");
        Assert.Equal((2, 0, 0), (await _box.Run()).WarnsOfNothing().Counts);
        Assert.Equal("renamed", (string)_index.Document(1)["topic"]);
    }

    [Fact]
    public async Task A_lookup_that_cannot_be_published_is_a_gap_and_is_caught_up_once_it_can()
    {
        Begin("postgres");
        Change("alter table topics drop constraint topics_pkey");
        WithLookup("log", stamp: "");
        (await _box.Run()).WarnsOfNothing();
        Change("update topics set name = 'unseen' where id = 1");
        Assert.Contains("topics none none none", (await _box.Status()).Coverage());

        Change((await _box.Check()).Advice("Changes to public.topics"));
        Assert.Equal((2, 0, 0), (await _box.Run()).WarnsOfNothing().Counts);
        Assert.Contains("topics log log log", (await _box.Status()).Coverage());

        // Once its identity is gone, being published would make the application's updates fail.
        Change("alter table topics replica identity nothing");
        (await _box.Run()).WarnsOfNothing();
        Change("update topics set name = 'possible'");
    }

    [Theory]
    [InlineData("integer", "01")]
    [InlineData("char(4)", "1 ")]
    public async Task A_row_outside_the_query_never_deletes_one_that_the_target_spells_alike(
        string targetType,
        string alike
    )
    {
        _source = _box.Connect("source", "postgres");
        Database target = _box.Connect("target", "postgres");
        Change(
            "create table codes (id text primary key, ok bool, at timestamptz not null); insert into codes values ('1', true, '2020-01-01')"
        );
        target.Execute($"create table codes (id {targetType} primary key)");
        _box.Write("domains/codes/queries/codes.sql", "select * from codes where ok");
        _box.Domain(
            "codes",
            """{ "leading_column": "id", "tables": [{ "file_name": "codes.sql", "changed_column": "at" }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "codes", "primary_key": ["id"] }] }"""
        );
        await _box.Run();
        Change($"insert into codes values ('{alike}', false, @now)");
        Assert.Equal((0, 0, 0), (await _box.Run()).WarnsOfNothing().Counts);
    }

    [Theory]
    [InlineData("poll", 0)]
    [InlineData("log", 0)]
    [InlineData("poll", 1)]
    [InlineData("log", 1)]
    public async Task A_lookups_change_gets_past_a_row_that_the_querys_cast_fails_on(string capture, int isShown)
    {
        Begin("postgres");
        Change(
            $"""
            alter table posts add topic text; update posts set topic = case when id = 4 then 'n/a' else topic_id::text end;
            create table states (published int primary key, is_shown int); insert into states values (1, 1), (0, {isShown}); analyze
            """
        );
        WithLookup(capture, stamp: """, "changed_column": "at" """);
        _box.Write(
            "domains/posts/queries/posts.sql",
            "select id, title, topic::int as topic_id, at from posts join states using (published) where is_shown = 1"
        );
        _box.Edit("domains/posts/source.json", json =>
            json["tables"][0] = JsonNode.Parse("""{ "file_name": "posts.sql", "changed_column": "at" }""")
        );
        await _box.Run(3 * isShown);

        Change("update topics set name = 'renamed', at = @now where id = 1");
        Outcome run = await _box.Run(3 * isShown);
        Assert.Equal(
            ("renamed", isShown == 1),
            ((string)_index.Document(1)["topic"], run.Error.Contains("refreshing"))
        );
    }

    [Fact]
    public async Task A_lookup_by_a_type_with_no_equality_is_a_gap()
    {
        Begin("postgres");
        Change("alter table posts add spot point; alter table topics add spot point");
        WithLookup("poll", stamp: """, "changed_column": "at" """);
        _box.Edit("domains/posts/target.json", json =>
            json["document"]["children"]["topic"]["on"] = new JsonArray("spot")
        );
        await _box.Run();
        await _box.Run();
        Assert.Contains("topics none none none", (await _box.Status()).Coverage());
    }

    [Fact]
    public async Task An_event_of_the_table_behind_a_query_is_not_taken_for_one_of_the_root()
    {
        Begin("postgres");
        _box.Write("domains/topics/queries/titles.sql", "select topic_id as id, title from posts order by posts.id");
        _box.Domain(
            "topics",
            """{ "leading_column": "id", "tables": [{ "table": "topics", "changed_column": "at" }, { "file_name": "titles.sql" }] }""",
            $$"""{ "index": "{{_index.Name}}", "document": { "source": "topics", "children": { "titles": { "value": "title" } } } }"""
        );
        await _box.Run();
        Served api = await Served.Start(_box);
        Change("update posts set title = 'edited' where id = 2");

        api.Post(
                "/sync/v1/domains/topics/events",
                """{ "event": { "data": { "new": { "id": 2, "topic_id": 1 } } }, "table": { "name": "posts" } }"""
            )
            .Expect(202);
        await TestRun.Eventually(() => (string)_index.Document(1)["titles"][1] == "edited", "the event is loaded");
    }

    public void Dispose() => _box.Dispose();

    private void Begin(string type)
    {
        (_source, _index) = (_box.Connect("source", type), _box.ConnectSearch("target"));
        _source.Execute(
            $"""
            create table posts (id integer primary key, title text, topic_id integer, published integer, at {_source.StampType} not null);
            create table topics (id integer primary key, name text, at {_source.StampType} not null);
            create view shown as select * from posts where published = 1;
            insert into topics select n, 'topic', {_source.LongAgo} from {_source.Numbers(2)};
            insert into posts select n, 'post', (n + 1) / 2, case when n < 4 then 1 else 0 end, {_source.LongAgo} from {_source.Numbers(
                4
            )}
            """
        );
    }

    private void Change(string sql)
    {
        _source.Execute(sql.Replace("@now", _source.Now));
        Thread.Sleep(5);
    }

    private void Domain(string folder, string query, string key = "id")
    {
        _box.Write($"domains/{folder}/queries/posts.sql", query);
        _box.Domain(
            folder,
            $$"""{ "leading_column": "{{key}}", "overlap": "0s", "tables": [{ "file_name": "posts.sql", "changed_column": "at" }] }""",
            $$"""{ "index": "{{_index.Name}}", "document": { "source": "posts", "columns": ["title"] } }"""
        );
    }

    private void WithLookup(string capture, string stamp) =>
        _box.Domain(
            "posts",
            $$"""
            { "leading_column": "id", "overlap": "0s", "capture": "{{capture}}", "tables": [
                { "table": "posts", "changed_column": "at" }, { "table": "topics", "query_type": "lookup" {{stamp}} } ] }
            """,
            $$"""
            { "index": "{{_index.Name}}", "document": { "source": "posts", "columns": ["title"],
                "children": { "topic": { "source": "topics", "on": { "id": "topic_id" }, "single": true, "value": "name" } } } }
            """
        );
}
