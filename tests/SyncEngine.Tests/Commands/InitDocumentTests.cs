namespace SyncEngine.Tests.Commands;

/// <summary>The documents that <c>init --table</c> drafts.</summary>
public sealed class InitDocumentTests : IDisposable
{
    private readonly Sandbox _box = new();
    private readonly SearchIndex _index;

    public InitDocumentTests() => _index = _box.ConnectSearch();

    public void Dispose() => _box.Dispose();

    [Fact]
    public async Task A_book_lists_its_writers_names_its_places_and_leaves_out_history_bulk_and_secrets()
    {
        _box.ConnectSchema("library");
        string said = await Draft("book");
        AssertDocument(
            1,
            """
            { "book_id": 1, "title": "Ice", "publisher_id": 1, "staff_id": 1, "return_date": null, "last_update": "2020-01-01T00:00:00Z",
              "publisher": { "name": "Nord", "address": { "address": "1 Quay", "city": { "city": "Tromsø" } } },
              "staff": { "first_name": "Ida", "last_name": "Berg" },
              "book_prices": [{ "year": 1999, "price": 9.50 }, { "year": 2020, "price": 12.00 }],
              "writers": [{ "writer_id": 1, "first_name": "Åsa", "last_name": "Lind" }] }
            """
        );
        Assert.All(["staff.password", "rental", "book_page (about 300 rows each)"], word =>
            Assert.Contains(word, said)
        );
        Assert.Equal("last_update", (string)JsonNode.Parse(_box.Drafted("source.json"))["tables"][0]["changed_column"]);
    }

    [Fact]
    public async Task A_Rails_post_has_links_and_no_invented_column()
    {
        Database source = _box.ConnectSchema("rails");
        await Draft("posts");
        AssertDocument(
            1,
            """
            { "id": 1, "author_id": 1, "title": "Leeks", "body": "Plant them deep.", "views": 0,
              "published_at": null, "created_at": "2020-01-01T00:00:00", "updated_at": "2020-01-01T00:00:00",
              "author": { "name": "Åsa" },
              "comments": [{ "id": 1, "user_id": 2, "body": "How deep?", "updated_at": "2020-01-01T00:00:00", "user": { "name": "Bo" } }],
              "tags": ["garden", "winter"] }
            """
        );

        source.Execute("update users set name = 'Bodil', updated_at = now() at time zone 'UTC' where id = 2");
        Assert.Equal((2, 0, 0), (await _box.Run()).Counts);
        await _box.Verify();
    }

    [Fact]
    public async Task A_user_has_the_roles_that_they_hold_and_none_of_their_messages()
    {
        _box.ConnectSchema("rails");
        string said = await Draft("users");
        AssertDocument(
            1,
            """
            { "id": 1, "name": "Åsa", "email": "asa@example.com", "password_changed_at": null, "favorite_post_id": 2,
              "created_at": "2020-01-01T00:00:00", "updated_at": "2020-01-01T00:00:00",
              "favorite_post": { "title": "Figs" },
              "identities": [{ "id": 1, "provider": "oauth" }],
              "profile": { "id": 1, "bio": "Gardener", "updated_at": "2020-01-01T00:00:00" },
              "roles": ["editor"] }
            """
        );
        Assert.All(
            ["users.encrypted_password", "users.reset_password_token", "identities.access_token", "private: messages."],
            word => Assert.Contains(word, said)
        );
        Assert.Equal("updated_at", (string)JsonNode.Parse(_box.Drafted("source.json"))["tables"][0]["changed_column"]);
    }

    [Fact]
    public async Task A_Prisma_product_keeps_its_spelling()
    {
        _box.ConnectSchema("prisma");
        await Draft("Product");
        AssertDocument(
            "p1",
            """
            { "id": "p1", "name": "Kettle", "status": "LIVE", "price": 24.50, "labels": ["steel"], "details": { "litres": 1 },
              "sellerId": "s1", "createdAt": "2020-01-01T00:00:00", "updatedAt": "2020-01-01T00:00:00",
              "seller": { "displayName": "Fjell" },
              "ProductVariants": [{ "id": 1, "sku": "KET-R", "stock": 3 }],
              "Categories": ["Kitchen", "Outdoors"] }
            """
        );
    }

    [Theory]
    [InlineData("--include", "rental,publisher.history", "rentals publisher.history writers", "book_pages")]
    [InlineData("--exclude", "writer,book.return_date", "publisher", "writers return_date")]
    [InlineData("--depth", "1", "publisher writers", "publisher.address")]
    [InlineData("--depth", "0", "title", "publisher writers book_prices")]
    public async Task Options_add_and_remove_parts(string option, string value, string shown, string absent)
    {
        _box.ConnectSchema("library");
        await Draft("book", option, value);
        bool Has(string path) =>
            path.Split('.') is [var field, var inner]
                ? _index.Document(1)[field].AsObject().ContainsKey(inner)
                : _index.Document(1).AsObject().ContainsKey(path);
        Assert.All(shown.Split(' '), path => Assert.True(Has(path), path));
        Assert.All(absent.Split(' '), path => Assert.False(Has(path), path));
    }

    [Fact]
    public async Task Secrets_are_known_in_many_spellings_and_by_their_table()
    {
        string[] secrets =
            "pass user_pass pw passhash accesstoken clientsecret privkey mfa_seed stripe_key card_no connection_string two_factor_key authenticator_key".Split(
                ' '
            );
        _box.Connect("source", "postgres")
            .Execute(
                $"""
                create table users (id integer primary key, compass text, secretary text, {string.Join(
                    ", ",
                    secrets.Select(name => $"{name} text default 'hunter2'")
                )});
                create table otp_devices (id integer primary key, user_id integer not null references users, key text);
                insert into users values (1, 'north', 'Bo');
                insert into otp_devices values (1, 1, 'hunter2')
                """
            );
        await Draft("users");
        AssertDocument(1, """{ "id": 1, "compass": "north", "secretary": "Bo", "otp_devices": [{ "id": 1 }] }""");
    }

    [Fact]
    public async Task A_secret_that_a_table_of_secrets_gets_later_stays_out()
    {
        Database source = _box.ConnectSchema("rails");
        await Draft("users");
        source.Execute(
            "alter table users add api_token text default 'hunter2'; update users set name = 'new', updated_at = now() at time zone 'UTC'"
        );
        await _box.Run();
        Assert.Equal("new", (string)_index.Document(1)["name"]);
        Assert.DoesNotContain("hunter2", string.Concat(_index.Documents().Values));
    }

    [Fact]
    public async Task What_it_cannot_decide_is_named()
    {
        Database source = _box.Connect("source", "postgres");
        source.Execute(
            """
            create table posts (id integer primary key, settings jsonb, password_changed_at timestamp, updated_at timestamp);
            create table comments (id integer primary key, commentable_type text, commentable_id integer);
            insert into posts values (1, '{"smtp": {"password": "x"}}', now(), now())
            """
        );
        _box.Connection("source")["ConnectionString"] = $"{source.ConnectionString};Timezone=Asia/Tokyo";
        JsonNode report = (await _box.Init("--table", "posts", "--name", _index.Name, "--json")).Json;
        Assert.All(["secrets: settings.smtp.password.", "comments.commentable_type", "time_zone"], words =>
            Assert.Contains(words, report["guesses"].ToJsonString())
        );
    }

    [Fact]
    public async Task An_index_that_exists_keeps_its_mapping()
    {
        _box.ConnectSchema("library");
        _index.Send(
            "PUT",
            _index.Name,
            """{ "mappings": { "properties": { "title": { "type": "keyword" }, "publisher": { "type": "keyword" } } } }"""
        );
        Assert.Contains("its mapping is taken over", await Draft("book"));
        Assert.Equal("Nord", (string)_index.Document(1)["publisher"]);
        Assert.Equal(
            "keyword",
            (string)JsonNode.Parse(_box.Drafted("target.json"))["mappings"]["properties"]["title"]["type"]
        );
    }

    [Fact]
    public async Task Under_log_capture_one_script_is_all_that_a_DBA_runs()
    {
        Database source = _box.ConnectSchema("rails");
        string role = $"r{Guid.NewGuid():N}";
        source.Execute(
            $"create role {role} login; grant select on all tables in schema public to {role}; grant create on schema public to {role}"
        );
        _box.Connection("source")["Username"] = role;

        JsonNode report = (
            await _box.Init("--table", "posts", "--name", _index.Name, "--capture", "log", "--json")
        ).Json;
        string[] script = [.. report["sourceSql"].AsArray().Select(statement => (string)statement)];
        Assert.Equal(script.Distinct(), script);
        source.Execute(string.Join('\n', script));
        await _box.Run();

        source.Execute("delete from posts_tags where tag_id = 1; delete from comments");
        await _box.Run();
        Assert.Equal(
            """["garden"] []""",
            $"{_index.Document(1)["tags"].ToJsonString()} {_index.Document(1)["comments"].ToJsonString()}"
        );
    }

    private void AssertDocument(object id, string expected) =>
        Assert.Equal(JsonNode.Parse(expected).ToJsonString(), _index.Document(id).ToJsonString());

    /// <summary>Drafts, loads and verifies. Every draft is short, has no SQL, and shows no secret.</summary>
    private async Task<string> Draft(string table, params string[] options)
    {
        string said = (await _box.Init(["--table", table, "--name", _index.Name, .. options])).All;
        await _box.Run();
        await _box.Verify();
        Assert.DoesNotContain("hunter2", said + string.Concat(_index.Documents().Values));
        Assert.DoesNotContain("file_name", _box.Drafted("source.json"));
        Assert.DoesNotContain("lookup", _box.Drafted("source.json"));
        Assert.Contains("\"audit\"", _box.Drafted("source.json"));
        Assert.InRange(_box.Drafted("target.json").Split('\n').Length, 1, 59);
        return said;
    }
}
