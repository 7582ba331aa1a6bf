namespace SyncEngine.Tests.Links;

/// <summary>Links under polling, from every source to every target.</summary>
public sealed class LinkTests
{
    [Theory]
    [InlineData("postgres", "opensearch")]
    [InlineData("postgres", "postgres")]
    [InlineData("sqlite", "opensearch")]
    [InlineData("sqlite", "sqlite")]
    [InlineData("oracle", "opensearch")]
    [InlineData("oracle", "oracle")]
    public async Task A_change_at_any_level_rewrites_just_the_entities_that_show_it(string source, string target)
    {
        using var blog = new Blog(source, target);
        Assert.Equal((4, 0, 0), (await blog.Box.Run()).Counts);
        Assert.Equal(
            "1 post1 by user3 [11 first by user1 (like)][12 second by user2 (like)] #tag1#tag2",
            blog.InTarget()[0]
        );

        await blog.Sync("update tags set name = 'renamed', @stamp where id = 2", written: 2);
        await blog.Sync("update users set name = 'both roles', @stamp where id = 3", written: 2);
        await blog.Sync("update users set name = 'unseen', @stamp where id = 5", written: 0);
        await blog.Sync("update reactions set emoji = 'love', @stamp where id = 421", written: 1);
        await blog.Sync(
            "insert into post_tags values (4, 3, @now); update comments set author_id = null, @stamp where id = 11",
            written: 2
        );
        await blog.Sync("update posts set published = 0, @stamp where id = 2", written: 0, deleted: 1);
        await blog.Box.Verify();
    }

    [Fact]
    public async Task Left_out_columns_never_leave_the_source_and_still_link()
    {
        using var blog = new Blog();
        string role = $"r{Guid.NewGuid():N}";
        blog.Source.Execute(
            $"""
            create role {role} login in role pg_read_all_stats; grant select on posts, comments, reactions, tags, post_tags to {role}
            """
        );
        blog.Box.Connection("source")["Username"] = role;
        blog.Box.Connect("control", "sqlite");
        blog.Box.Settings["Control"] = "control";
        blog.Box.Edit(Blog.SourceJson, json =>
        {
            json["tables"][0]["columns"] = new JsonArray("title");
            json["tables"][3]["exclude"] = new JsonArray("password_hash", "id", "updated_at");
        });
        blog.Box.Edit(Blog.TargetJson, json =>
            json["document"] = JsonNode.Parse("""{ "source": "posts", "children": { "author": { "single": true } } }""")
        );

        blog.Source.Execute((await blog.Box.Check(2)).Advice("lacks SELECT for users"));
        Assert.Equal(
            "f",
            blog.Source.Value($"select has_column_privilege('{role}', 'users', 'password_hash', 'select')")
        );
        await blog.Box.Run();
        blog.Change("update users set name = 'renamed', @stamp where id = 3");
        await blog.Box.Run();
        Assert.Equal("""{"title":"post1","author":{"name":"renamed"}}""", blog.Index.Document(1).ToJsonString());
    }

    [Fact]
    public async Task A_transform_gets_rows_of_its_own_and_may_add_linked_ones()
    {
        using var blog = new Blog();
        blog.Box.Write(
            "domains/blog/Edit.cs",
            """
            public sealed class Edit : ITransform
            {
                public void Apply(Entity entity)
                {
                    foreach (Row tag in entity["tags"])
                        tag["name"] = $"{tag["name"]}!";
                    entity["reactions"].Add(new Row { ["comment_id"] = entity["comments"][1]["id"], ["emoji"] = "made" });
                }
            }
            """
        );
        await blog.Box.Run();
        Assert.Equal(
            "4 post4 by ∅ [41 first by user1 (like)][42 second by user2 (like,made)] #tag1!",
            blog.InTarget()[3]
        );
    }

    [Theory]
    [InlineData("poll")]
    [InlineData("log")]
    public async Task Composite_links_of_text_join_as_the_database_does_in_both_directions(string capture)
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index) = (box.Connect("source", "postgres"), box.ConnectSearch());
        source.Execute(
            """
            create extension citext;
            create collation anycase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
            create table shops (tenant int, code text, country char(4) collate "C", at timestamptz not null default '2020-01-01', primary key (tenant, code));
            create table signs (tenant bigint, shop citext, label text, at timestamptz not null default '2020-01-01', primary key (tenant, shop));
            create table countries (code varchar(4) collate anycase primary key, name text, at timestamptz not null default '2020-01-01');
            insert into shops values (1, 'Abc', 'NZ'), (2, 'Abc', null);
            insert into signs values (1, 'aBC', 'one'), (2, 'abc', 'two'); insert into countries values ('nz', 'old')
            """
        );
        box.Domain(
            "shops",
            $$"""
            { "leading_column": ["tenant", "code"], "capture": "{{capture}}", "overlap": "0s", "tables": [
                { "table": "shops", "changed_column": "at" },
                { "table": "signs", "parent": "shops", "on": { "tenant": "tenant", "shop": "code" }, "changed_column": "at" },
                { "table": "countries", "parent": "shops", "on": { "code": "country" }, "changed_column": "at" } ] }
            """,
            $$"""
            { "connection": "search", "index": "{{index.Name}}", "document": { "source": "shops", "columns": ["code"],
                "children": { "signs": { "value": "label" }, "countries": { "value": "name" } } } }
            """
        );
        await box.Run();

        source.Execute("update signs set label = 'new', at = now() where tenant = 1");
        Assert.Equal((1, 0, 0), (await box.Run()).Counts);
        source.Execute("update countries set name = 'Aotearoa', at = now()");
        Assert.Equal((1, 0, 0), (await box.Run()).Counts);
        Assert.Equal(
            """{"code":"Abc","signs":["new"],"countries":["Aotearoa"]}""",
            index.Document("1|Abc").ToJsonString()
        );
    }

    [Fact]
    public async Task A_number_in_a_column_of_no_type_is_found_from_its_text()
    {
        using var blog = new Blog("sqlite");
        blog.Change(
            "alter table posts add topic; update posts set topic = 7 where id = 2; alter table tags add code text; update tags set code = '7' where id = 4"
        );
        blog.Box.Edit(Blog.SourceJson, json =>
            (json["tables"][6]["parent"], json["tables"][6]["on"]) = ("posts", new JsonObject { ["code"] = "topic" })
        );
        await blog.Box.Run();
        blog.Change("update tags set name = 'renamed', @stamp where id = 4");
        await blog.Box.Run();
        Assert.EndsWith("#renamed", blog.InTarget()[1]);
    }

    [Fact]
    public async Task A_batch_takes_one_statement_for_each_entry_however_many_entities_it_has()
    {
        using var blog = new Blog(posts: 300);
        await blog.Box.Run();
        var proxy = new TcpProxy(blog.Box, "source");
        async Task<int> ReadsOfTags(string change)
        {
            int reads = 0;
            proxy.OnSend = piece =>
            {
                Interlocked.Add(ref reads, piece.Contains("\"tags\" q") ? 1 : 0);
                return Task.FromResult(Wire.Pass);
            };
            blog.Change(change);
            await blog.Box.Run();
            return reads;
        }

        int forTwo = await ReadsOfTags("update tags set name = 'few', @stamp where id = 2");
        Assert.InRange(forTwo, 2, 3);
        Assert.Equal(forTwo, await ReadsOfTags("update tags set name = 'all', @stamp where id = 1"));
        blog.AssertInSync();
    }

    [Theory]
    [InlineData(1, "parent", "\"post\"", "Did you mean \"posts\"")]
    [InlineData(1, "parent", "\"reactions\"", "form a cycle")]
    [InlineData(1, "on", "null", "needs both")]
    [InlineData(1, "on", """{ "post": "id" }""", "is not a column of comments")]
    [InlineData(1, "on", """{ "body": "id" }""", "Convert one of them")]
    [InlineData(3, "exclude", """["pasword_hash"]""", "Did you mean \"password_hash\"")]
    [InlineData(0, "where", "\"publish = 1\"", "publish")]
    [InlineData(0, "where", "\"true; drop table posts\"", "second statement")]
    [InlineData(0, "where", "\"true\\u0000\"", "NUL character")]
    public async Task A_mistake_is_named_with_its_place(int entry, string setting, string value, string words)
    {
        using var blog = new Blog();
        blog.Box.Edit(Blog.SourceJson, json => json["tables"][entry][setting] = JsonNode.Parse(value));
        string said = (await blog.Box.Cli("check")).Expect(2).Out;
        Assert.Contains(words, said);
        Assert.Contains($"/tables/{entry}", said);
    }
}
