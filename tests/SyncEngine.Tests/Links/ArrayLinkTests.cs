namespace SyncEngine.Tests.Links;

public sealed class ArrayLinkTests : IDisposable
{
    private readonly Sandbox _box = new();
    private readonly Database _source;
    private readonly SearchIndex _index;

    public ArrayLinkTests() => (_source, _index) = (_box.Connect("source", "postgres"), _box.ConnectSearch());

    public void Dispose() => _box.Dispose();

    [Theory]
    [InlineData("log", "int", "int")]
    [InlineData("poll", "int", "bigint")]
    [InlineData("log", "bigint", "smallint")]
    [InlineData("log", "varchar(5)", "text")]
    [InlineData("poll", "text", "citext")]
    [InlineData("log", "int", "numeric")]
    public async Task A_change_on_either_side_rewrites_just_the_entities_that_show_it(
        string capture,
        string element,
        string id
    )
    {
        Create(capture, element, id);
        _source.Execute((await _box.Check()).Advice("items.tag_ids has no index"));
        await _box.Run();
        Assert.Equal(["c a", "b", "", "", "b a"], Tags());

        await Sync("update tags set name = 'z', at = now() where name = 'a'", written: 2);
        await Sync("insert into tags values ('9', 'late', now())", written: 1);
        await Sync("update items set tag_ids = '{2,3}', at = now() where id = 3", written: 1);
        Assert.Equal(["c z", "b late", "b c", "", "b z"], Tags());
        await _box.Verify();

        async Task Sync(string change, int written)
        {
            _source.Execute(change);
            Assert.Equal((written, 0, 0), (await _box.Run()).Counts);
            if (capture == "poll")
                _source.Execute("update tags set at = '2020-01-01'; update items set at = '2020-01-01'");
        }
    }

    [Fact]
    public async Task A_deleted_row_leaves_the_documents_and_an_id_too_large_for_the_array_matches_nothing()
    {
        Create("log", "int", "bigint");
        await _box.Run();
        _source.Execute("delete from tags where id = 1; insert into tags values (5000000000, 'huge')");
        Assert.Equal((2, 0, 0), (await _box.Run()).Counts);
        Assert.Equal(["c", "b", "", "", "b"], Tags());
    }

    [Fact]
    public async Task Elements_are_compared_by_the_rules_of_the_childs_column()
    {
        Create("log", "text", "citext");
        _source.Execute("insert into tags values ('Red', 'x'); update items set tag_ids = '{RED}' where id = 3");
        await _box.Run();
        _source.Execute("update tags set name = 'y' where id = 'Red'");
        await _box.Run();
        Assert.Equal("y", Tags()[2]);
    }

    [Fact]
    public async Task An_array_with_other_bounds_fails_its_entity()
    {
        Create("log", "int", "int");
        _source.Execute("update items set tag_ids = '[0:1]={1,2}' where id = 3");
        Assert.Equal((4, 0, 1), (await _box.Run(3)).Counts);
    }

    [Theory]
    [InlineData("id", "tag_ids", "write \"tag_ids[]\"")]
    [InlineData("id", "id[]", "needs a PostgreSQL array")]
    [InlineData("name", "tag_ids[]", "Convert one")]
    [InlineData("id[]", "id", "Only the parent's side")]
    public async Task A_wrong_link_is_refused(string own, string theirs, string message)
    {
        Create("log", "int", "int");
        _box.Edit("domains/items/source.json", json => json["tables"][1]["on"] = new JsonObject { [own] = theirs });
        (await _box.Check(2)).Says("error", message);
    }

    [Fact]
    public async Task A_table_target_gets_the_linked_rows_and_never_deletes_them()
    {
        Create("log", "int", "int");
        Database target = _box.Connect("target", "postgres");
        _box.Write(
            "domains/items/target.json",
            """{ "manage_tables": true, "on_missing": "delete", "tables": [{ "table_name": "items", "primary_key": "id" }, { "table_name": "tags", "primary_key": "id" }] }"""
        );
        await _box.Run();
        _source.Execute("delete from items where id = 1");
        await _box.Run();
        Assert.Equal((4, "a b c"), (target.Count("items"), target.Value("select name from tags order by 1")));
    }

    private List<string> Tags() =>
        [
            .. _index
                .Documents()
                .OrderBy(pair => pair.Key)
                .Select(pair => string.Join(' ', pair.Value["tags"].AsArray())),
        ];

    private void Create(string capture, string element, string id)
    {
        _source.Execute(
            $$$"""
            create extension citext; create extension intarray;
            create table tags (id {{{id}}} primary key, name text, at timestamptz not null default '2020-01-01');
            create table items (id int primary key, tag_ids {{{element}}}[], at timestamptz not null default '2020-01-01');
            insert into tags values ('1', 'a'), ('2', 'b'), ('3', 'c');
            insert into items values (1, '{3,1,3}'), (2, '{2,NULL,9}'), (3, '{}'), (4, null), (5, '{{2},{1}}');
            """
        );
        _box.Domain(
            "items",
            $$"""
            { "leading_column": "id", "capture": "{{capture}}", "overlap": "0s", "tables": [
              { "table": "items", "changed_column": "at", "exclude": ["at", "tag_ids"] },
              { "table": "tags", "changed_column": "at", "exclude": ["at"], "parent": "items", "on": { "id": "tag_ids[]" } } ] }
            """,
            $$"""{ "connection": "search", "index": "{{_index.Name}}", "document": { "source": "items", "children": { "tags": { "value": "name" } } } }"""
        );
    }
}
