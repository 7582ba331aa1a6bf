namespace SyncEngine.Tests.Deletes;

/// <summary>A row that has left its parent still exists, and so does all that hangs on it.</summary>
public sealed class MovedRowTests : IDisposable
{
    /// <summary>The chain 1, 2, 3, with the leaves 4 and 5.</summary>
    private const string Tree = """
        create table nodes (id int primary key, tree int not null, parent int references nodes on delete cascade, views int);
        alter table nodes replica identity full
        """;

    private const string Nodes =
        "insert into nodes values (1, 1, null, 0), (2, 1, 1, 0), (3, 1, 2, 0), (4, 1, 3, 0), (5, 1, 3, 0)";

    private const string MoveAndDelete = "update nodes set parent = 1 where id = 3; delete from nodes where id = 2";

    private readonly Sandbox _box = new();
    private Database _source;
    private Database _target;

    [Theory]
    [InlineData(1000)]
    [InlineData(1)]
    public async Task A_subtree_that_moves_keeps_its_leaves_when_its_old_parent_is_deleted(int batchSize)
    {
        await Load(Tree, Nodes, leadingColumn: "id", "nodes");
        (_box.Settings["BatchSize"], _box.Settings["Parallelism"]) = (batchSize, 1);
        _source.Execute(MoveAndDelete);

        await _box.Run();
        AssertNothingWasLost("nodes", "id, parent");
    }

    [Fact]
    public async Task A_row_keeps_its_own_values_when_it_moves_to_an_entity_that_swaps_a_unique_value()
    {
        using var shop = new Shop(orders: 3);
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (1, 1);
        shop.Change("update orders set note = order_id");
        shop.Target.Execute("create unique index on t_orders (note); alter table t_lines add own text");
        await shop.Box.Run();
        shop.Target.Execute("update t_lines set own = 'kept'");

        shop.Change(
            """
            update lines set order_id = 2 where line_id = 11;
            update orders set note = case order_id when 1 then note else (5 - order_id)::text end, updated_at = @now
            """
        );
        await shop.Box.Run();

        shop.AssertInSync();
        Assert.Equal("kept", shop.Target.Value("select own from t_lines where line_id = 11"));
    }

    [Fact]
    public async Task A_subtree_that_moves_inside_one_entity_keeps_the_targets_own_values()
    {
        await Load(Tree, Nodes, leadingColumn: "tree", "nodes");
        _source.Execute(MoveAndDelete);

        await _box.Run();
        AssertNothingWasLost("nodes", "id, parent");
    }

    [Fact]
    public async Task A_cascade_across_tables_with_no_leading_column_spares_what_moved()
    {
        await Load(
            """
            create table folders (id int primary key, views int);
            create table files (id int primary key, folder int references folders on delete cascade, views int);
            create table versions (id int primary key, file int references files on delete cascade, views int)
            """,
            "insert into folders values (1, 0), (2, 0); insert into files values (1, 1, 0); insert into versions values (1, 1, 0), (2, 1, 0)",
            leadingColumn: null,
            "folders",
            "files",
            "versions"
        );
        _source.Execute("update files set folder = 2; delete from folders where id = 1");

        await _box.Run();
        AssertNothingWasLost("versions", "id, file");
        AssertNothingWasLost("files", "id, folder");
        AssertNothingWasLost("folders", "id");
    }

    [Theory]
    [InlineData("update orders set updated_at = @now where order_id = 1")]
    [InlineData(
        "delete from lines where order_id = 1; delete from orders where order_id = 1; insert into removed values (1, @now)"
    )]
    public async Task A_child_that_moves_to_an_entity_of_a_later_batch_keeps_its_insert_only_value(string oldParent)
    {
        using var shop = new Shop();
        shop.Source.Execute("alter table lines add reserved int default 0");
        shop.Target.Execute("alter table t_lines add reserved int");
        shop.Box.Edit(Shop.TargetJson, json => json["tables"][0]["insert_only"] = new JsonArray("reserved"));
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (1, 1);
        await shop.Box.Run();
        shop.Target.Execute("update t_lines set reserved = 7");
        shop.Change($"update lines set order_id = 5, updated_at = @now where line_id = 11; {oldParent}");

        await shop.Box.Run();
        shop.AssertInSync();
        Assert.Equal("7", shop.Target.Value("select reserved from t_lines where line_id = 11"));
    }

    [Fact]
    public async Task Children_that_two_entities_swap_keep_their_insert_only_values()
    {
        await Load(
            "create table nodes (id int primary key, tree int not null, views int); alter table nodes replica identity full",
            "insert into nodes values (1, 1, 0), (2, 2, 0), (3, 3, 0)",
            leadingColumn: "tree",
            "nodes"
        );
        (_box.Settings["BatchSize"], _box.Settings["Parallelism"]) = (1, 1);
        _source.Execute("update nodes set tree = tree % 3 + 1");

        await _box.Run();
        AssertNothingWasLost("nodes", "id, tree");
    }

    [Fact]
    public async Task A_delete_that_would_cascade_to_rows_that_the_source_has_fails_its_entity()
    {
        await Load(Tree, Nodes, leadingColumn: "id", "nodes");
        _source.Execute("alter table nodes drop constraint nodes_parent_fkey; delete from nodes where id = 3");

        await _box.Run(3);
        Assert.Equal(5, _target.Count("nodes"));
        Assert.Contains("cascade", (string)Assert.Single(await _box.Errors())["reason"]);
    }

    [Fact]
    public async Task A_cascade_into_another_domains_table_waits_until_that_has_moved_its_rows()
    {
        const string Schema = """
            create table folders (id int primary key);
            create table files (id int primary key, folder int references folders on delete cascade);
            create table versions (id int primary key, file int references files on delete cascade)
            """;
        (_source, _target) = (_box.Connect("source", "postgres"), _box.Connect("target", "postgres"));
        _source.Execute(
            $"{Schema}; insert into folders values (1), (2), (3); insert into files values (1, 1), (3, 3); insert into versions values (1, 1)"
        );
        _target.Execute(Schema);
        foreach ((int order, string table) in new[] { "folders", "files", "versions" }.Index())
            _box.Domain(
                $"{order}_{table}",
                $$"""{ "capture": "log", "tables": [{ "table": "{{table}}" }] }""",
                $$"""{ "on_missing": "delete", "tables": [{ "table_name": "{{table}}", "primary_key": ["id"] }] }"""
            );
        await _box.Run();
        _source.Execute("update files set folder = 2 where id = 1; delete from folders where id in (1, 3)");

        Assert.Equal((0, 1, 1), (await _box.Run(3)).Counts);
        await _box.Run();
        Assert.Equal(
            "2|1|1",
            _target.Value("select * from folders, (select id from files) f, (select id from versions) v")
        );
    }

    public void Dispose() => _box.Dispose();

    /// <summary>Both sides get the same tables. The target then counts <c>views</c> by itself.</summary>
    private async Task Load(string schema, string rows, string? leadingColumn, params string[] tables)
    {
        (_source, _target) = (_box.Connect("source", "postgres"), _box.Connect("target", "postgres"));
        _source.Execute($"{schema}; {rows}");
        _target.Execute(schema);
        string leading = leadingColumn is null ? "" : $"\"leading_column\": \"{leadingColumn}\",";
        IEnumerable<string> entries = tables.Select(table => $$"""{ "table": "{{table}}" }""");
        IEnumerable<string> targets = tables.Select(
            (table, order) =>
                $$"""{ "table_name": "{{table}}", "loading_order": {{order + 1}}, "primary_key": ["id"], "insert_only": ["views"] }"""
        );
        _box.Domain(
            "tree",
            $$"""{ {{leading}} "capture": "log", "tables": [{{string.Join(',', entries)}}] }""",
            $$"""{ "on_missing": "delete", "tables": [{{string.Join(',', targets)}}] }"""
        );

        await _box.Run();
        foreach (string table in tables)
            _target.Execute($"update {table} set views = 7");
    }

    private void AssertNothingWasLost(string table, string columns)
    {
        string query = $"select {columns} from {table} order by id";
        Assert.Equal(_source.Rows(query), _target.Rows(query));
        Assert.Equal("7", _target.Value($"select distinct views from {table}"));
    }
}
