namespace SyncEngine.Tests.Copies;

public sealed class MaskTests : IDisposable
{
    private const string Key = "a made-up key of thirty-two characters";
    private const string Masks = """{ "email": "email", "name": "hash", "phone": "null" }""";

    private readonly Sandbox _box = new();

    public void Dispose() => _box.Dispose();

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Equal_values_get_equal_masks_in_every_table_and_a_new_key_masks_them_again(string type)
    {
        Database target = Arrange(type, Masks).Target;
        await _box.Run();
        await _box.Verify();

        string first = target.Value("select email, trim(name) from users where id = 1");
        Assert.Matches("^[0-9a-f]{20}@example.com\\|[0-9a-f]{20}$", first);
        Assert.Equal(0, target.Count("users where phone is not null or (id = 2 and name is not null)"));
        Assert.Equal("1|7", target.Value("select u.id, n.id from users u join notes n on n.author = u.name"));
        Assert.DoesNotContain("Ada", (await _box.Cli("preview", "copy")).Expect(0).All);

        _box.Settings["MaskKey"] = Key + "!";
        await _box.Run();
        Assert.NotEqual(first, target.Value("select email, trim(name) from users where id = 1"));
        await _box.Verify();
    }

    [Fact]
    public async Task Neither_a_transform_nor_an_error_sees_a_clear_value()
    {
        Arrange("postgres", Masks);
        _box.Write(
            "domains/copy/Fail.cs",
            """
            public class Fail : ITransform
            {
                public void Apply(Entity entity)
                {
                    foreach (Row row in entity["users"])
                        throw new Exception($"saw {row["email"]} {row["name"]} {row["phone"]}");
                }
            }
            """
        );

        string seen = (await _box.Run(3)).All + (await _box.Errors()).ToJsonString();

        Assert.Contains("@example.com", seen);
        Assert.DoesNotMatch("Ada|ada@|555-", seen);
    }

    [Theory]
    [InlineData("""{ "id": "null" }""", Key, "part of a key")]
    [InlineData("""{ "born": "hash" }""", Key, "users.born is date")]
    [InlineData("""{ "phone": "hash" }""", Key, "text of 20 characters")]
    [InlineData("""{ "emial": "email" }""", Key, "Did you mean \"email\"")]
    [InlineData("""{ "email": "scramble" }""", Key, "not a choice")]
    [InlineData(Masks, null, "Sync:MaskKey, which is not set")]
    [InlineData(Masks, "short", "Sync:MaskKey, which is too short")]
    public async Task A_mask_that_cannot_work_is_an_error_before_anything_is_written(
        string masks,
        string? key,
        string error
    )
    {
        Database target = Arrange("postgres", masks).Target;
        _box.Settings["MaskKey"] = key;

        Assert.Contains(error, (await _box.Run(2)).Error);
        Assert.Equal(0, target.Count("pg_tables where schemaname = 'public'"));
    }

    [Fact]
    public async Task Linked_rows_and_lookups_are_masked_in_a_document()
    {
        Arrange("postgres", Masks).Source.Execute("alter table notes add user_id int default 1");
        _box.ConnectSearch();
        _box.Domain(
            "copy",
            $$"""
            { "leading_column": "id", "tables": [
                { "table": "notes", "mask": { "author": "hash" } },
                { "table": "users", "parent": "notes", "on": { "id": "user_id" }, "mask": {{Masks}} },
                { "table": "users", "name": "everyone", "query_type": "lookup", "mask": {{Masks}} }] }
            """,
            """
            { "connection": "search", "index": "notes", "document": { "source": "notes", "children": {
                "user": { "source": "users" }, "namesakes": { "source": "everyone", "on": { "name": "author" } } } } }
            """
        );

        string preview = (await _box.Cli("preview", "copy")).Expect(0).Out;

        Assert.Equal(3, preview.Split("@example.com").Length);
        Assert.DoesNotMatch("Ada|ada@|555-", preview);
    }

    private (Database Source, Database Target) Arrange(string type, string masks)
    {
        (Database source, Database target) = (_box.Connect("source", "postgres"), _box.Connect("target", type));
        source.Execute(
            """
            create table users (id int primary key, email varchar(40), name char(25), phone varchar(12), born date);
            create table notes (id int primary key, author text);
            insert into users values (1, 'ada@corp.test', 'Ada', '555-0100'), (2, 'grace@corp.test', null, null);
            insert into notes values (7, 'Ada')
            """
        );
        _box.Settings["MaskKey"] = Key;
        _box.Domain(
            "copy",
            $$"""{ "capture": "log", "tables": [{ "table": "users", "mask": {{masks}} }, { "table": "notes", "mask": { "author": "hash" } }] }""",
            """
            { "manage_tables": true, "on_missing": "delete",
              "tables": [{ "table_name": "users", "primary_key": "id" }, { "table_name": "notes", "primary_key": "id" }] }
            """
        );
        return (source, target);
    }
}
