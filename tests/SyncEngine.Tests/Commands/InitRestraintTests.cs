namespace SyncEngine.Tests.Commands;

/// <summary>What <c>init</c> leaves out of a large application's schema, and what it says about that.</summary>
public sealed class InitRestraintTests : IDisposable
{
    private const string Users =
        "create table users (id integer primary key, name text); insert into users values (1, 'Åsa'), (2, 'Bo');";

    private readonly Sandbox _box = new();
    private readonly SearchIndex _index;
    private JsonNode _report;

    public InitRestraintTests() => _index = _box.ConnectSearch();

    private string Guesses => string.Join('\n', _report["guesses"].AsArray().Select(guess => (string)guess));

    private JsonArray Entries => JsonNode.Parse(_box.Drafted("source.json"))["tables"].AsArray();

    public void Dispose() => _box.Dispose();

    [Theory]
    [InlineData("messages", "from_user_id integer references users, to_user_id integer references users")]
    [InlineData("notes", "user_id integer references users, recipient_id integer references users")]
    [InlineData("user_notes", "created_by integer references users, to_user_id integer references users")]
    [InlineData("blocks", "blocker_id integer references users, blocked_id integer references users")]
    [InlineData("chat_messages", "user_id integer references users, n integer")]
    public async Task Rows_between_people_are_left_out_and_offered(string table, string columns)
    {
        string body = table == "blocks" ? "" : ", body text default 'hunter2'";
        await Draft(
            $"{Users} create table {table} (id integer primary key, {columns}{body}); insert into {table} values (1, 1, 2)",
            "users"
        );

        Assert.Equal(["id", "name"], _index.Document(1).AsObject().Select(field => field.Key));
        Assert.Contains($"may be private: {table}. --include table adds one.", Guesses);
    }

    [Fact]
    public async Task Messages_are_private_under_any_parent_except_their_own_and_a_deeper_table_is_named_too()
    {
        await Draft(
            """
            create table orgs (id integer primary key, name text);
            create table users (id integer primary key, org_id integer not null references orgs, name text);
            create table private_messages (id integer primary key, org_id integer references orgs, sender_id integer references users, body text default 'hunter2');
            create table kudos (id integer primary key, org_id integer references orgs, to_user_id integer references users, body text default 'hunter2');
            create table org_messages (id integer primary key, org_id integer references orgs, body text);
            create table sessions (id integer primary key, user_id integer references users);
            create table api_tokens (id integer primary key, user_id integer references users);
            insert into orgs values (1, 'Nord');
            insert into private_messages (id, org_id) values (1, 1);
            insert into kudos (id, org_id) values (1, 1)
            """,
            "orgs"
        );

        Assert.Equal(
            ["id", "name", "org_messages", "users"],
            _index.Document(1).AsObject().Select(field => field.Key).Order()
        );
        Assert.Contains("may be private: api_tokens, kudos, private_messages.", Guesses);
        Assert.Contains("are large: sessions.", Guesses);
    }

    [Fact]
    public async Task Included_messages_get_a_field_for_each_role_and_a_row_with_one_owner_needs_no_option()
    {
        await Draft(
            $"""
            {Users}
            create table messages (id integer primary key, sender_id integer references users, recipient_id integer references users, body text);
            create table addresses (id integer primary key, user_id integer references users, created_by integer references users, city text);
            create table profiles (id integer primary key, user_id integer unique references users, referrer_id integer references users, bio text)
            """,
            "users",
            "--include",
            "messages"
        );

        Assert.Equal(
            ["addresses", "id", "messages_as_recipient", "messages_as_sender", "name", "profile"],
            _index.Document(1).AsObject().Select(field => field.Key).Order()
        );
        Assert.DoesNotContain("private", Guesses);
    }

    [Theory]
    [InlineData(null, 100, 5_000)]
    [InlineData("blobs.data", 5_000_000, 6_000_000)]
    public async Task A_large_value_two_steps_away_is_left_out_and_the_documents_are_measured(
        string? included,
        int least,
        int most
    )
    {
        await Draft(
            """
            create table envelopes (id integer primary key, title text);
            create table blobs (id integer primary key, data text);
            create table envelope_items (id integer primary key, envelope_id integer references envelopes, blob_id integer references blobs, title text);
            insert into envelopes values (1, 'Lease');
            insert into blobs values (1, repeat('x', 500000));
            insert into envelope_items select n, 1, 1, 'page' from generate_series(1, 10) n
            """,
            "envelopes",
            included is null ? [] : ["--include", included]
        );

        long size = _index.Document(1).ToJsonString().Length;
        Assert.InRange(size, least, most);
        Assert.Equal(size, (long)_report["documentSizes"]["largestBytes"]);
        Assert.Equal(included is null, Guesses.Contains("blobs.data (about 500 kB each)"));
    }

    [Fact]
    public async Task Of_several_long_columns_only_the_largest_go()
    {
        await Draft(
            """
            create table pages (id integer primary key, body text, html text, snapshot jsonb);
            create table page_parts (id integer primary key, page_id integer references pages, raw text);
            insert into pages values (1, repeat('x', 30000), repeat('x', 90000), jsonb_build_object('a', repeat('x', 200000)));
            insert into page_parts select n, 1, repeat('x', 9000) from generate_series(1, 20) n
            """,
            "pages"
        );

        Assert.Equal(["id", "body", "page_parts"], _index.Document(1).AsObject().Select(field => field.Key));
        Assert.Contains(
            "page_parts.raw (about 9 kB each), pages.html (about 90 kB each), pages.snapshot (about 200 kB each).",
            Guesses
        );
    }

    [Fact]
    public async Task Keys_codes_and_addresses_of_computers_are_left_out_and_named()
    {
        await Draft(
            """
            create table projects (key text primary key, name text);
            create table sends (id integer primary key, "Key" text default 'hunter2', "AccessCode" text default 'hunter2', invite_code integer,
                otp_seed text default 'hunter2', author_ip text default 'hunter2', last_seen_from inet, "PrivateKey" text, hmac text, auth_header text, "sortKey" text,
                project_key text references projects, zip text, keyboard text, country_code text);
            insert into sends (id) values (1)
            """,
            "sends"
        );

        Assert.Equal(
            ["id", "sortKey", "project_key", "zip", "keyboard", "country_code", "project"],
            _index.Document(1).AsObject().Select(field => field.Key)
        );
        Assert.Contains(
            "sends.AccessCode, sends.Key, sends.PrivateKey, sends.auth_header, sends.author_ip, sends.hmac, sends.invite_code, sends.last_seen_from, sends.otp_seed.",
            Guesses
        );
    }

    [Theory]
    [InlineData(12)]
    [InlineData(13, "--include", "things70")]
    [InlineData(72, "--depth", "2")]
    public async Task A_table_to_which_seventy_refer_gets_a_short_draft_and_the_rest_is_offered(
        int entries,
        params string[] options
    )
    {
        IEnumerable<string> tables = Enumerable.Range(1, 70).Select(number => $"things{number}");
        await Draft(
            "create table organizations (id integer primary key, name text); insert into organizations values (1, 'Nord');"
                + string.Concat(
                    tables
                        .Append("organization_settings")
                        .Select(table =>
                            $"create table {table} (id integer primary key, organization_id integer references organizations, api_token text, note text);"
                        )
                ),
            "organizations",
            options
        );

        string[] drafted = [.. Entries.Select(entry => (string)entry["table"])];
        Assert.Equal(entries, drafted.Length);
        Assert.Contains("organization_settings", drafted);
        Assert.All(tables, table =>
            Assert.NotEqual(drafted.Contains(table), Guesses.Contains($" {table},") || Guesses.Contains($" {table}. "))
        );
        Assert.All(tables, table => Assert.Equal(drafted.Contains(table), Guesses.Contains($" {table}.api_token")));
    }

    [Fact]
    public async Task A_revision_date_is_the_stamp_and_an_enum_names_no_table()
    {
        await Draft(
            """
            create type kind as enum ('PUBLIC', 'PRIVATE');
            create table ciphers (id integer primary key, "Revision" integer, "CreationDate" timestamptz, "RevisionDate" timestamptz);
            create table layouts (id integer primary key);
            create table links (id integer primary key, "templateId" integer, "templateType" kind, "layoutId" integer references layouts, "layoutType" text);
            insert into ciphers values (1, 1, now(), now())
            """,
            "ciphers"
        );

        Assert.Equal("RevisionDate", (string)Entries[0]["changed_column"]);
        Assert.DoesNotContain("links.", Guesses);
    }

    [Fact]
    public async Task A_copy_names_every_secret()
    {
        string[] secrets = [.. Enumerable.Range(1, 38).Select(number => $"token{number}")];
        _box.Connect("target", "postgres");
        _box.Connect("source", "postgres")
            .Execute(
                $"create table t (id integer primary key, {string.Join(", ", secrets.Select(name => $"{name} text"))})"
            );

        _report = (await _box.Init("--all", "--to", "target", "--json")).Json;

        Assert.Contains(string.Join(", ", secrets.Select(name => $"t.{name}")), Guesses);
    }

    [Theory]
    [InlineData("--all")]
    [InlineData("--table", "t")]
    public async Task SQLite_gets_no_advice_to_read_a_log(params string[] options)
    {
        _box.Connect("target", "postgres");
        _box.Connect("source", "sqlite")
            .Execute(
                "create table t (id integer primary key, updated_at text); create table u (id integer primary key)"
            );

        _report = (await _box.Init([.. options, "--to", "target", "--json"])).Json;

        Assert.Contains("Polling sees no deletes", Guesses);
        Assert.DoesNotContain("log", Guesses);
    }

    private async Task Draft(string schema, string table, params string[] options)
    {
        _box.Connect("source", "postgres").Execute(schema);
        _report = (await _box.Init(["--table", table, "--name", _index.Name, "--json", .. options])).Json;
        await _box.Run();
        Assert.DoesNotContain("hunter2", string.Concat(_index.Documents().Values));
    }
}
