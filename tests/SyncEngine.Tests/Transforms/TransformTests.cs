using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace SyncEngine.Tests.Transforms;

public sealed class TransformTests
{
    [Fact]
    public async Task A_compile_error_gives_file_line_and_message_and_writes_nothing()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Transform("entity[\"orders\"].Frobnicate();");
        Assert.Matches(@"Edit\.cs:5 column 26: CS1061: .*Frobnicate", (await shop.Box.Run(2)).Error);
        Assert.Equal(0, shop.TargetCount);
    }

    [Fact]
    public async Task Transforms_from_assemblies_and_source_run_in_order_of_class_name()
    {
        using var shop = new Shop("sqlite", "sqlite");
        static string Appending(string name) =>
            $$"""public class {{name}} : SyncEngine.ITransform { public void Apply(SyncEngine.Entity e) => e["orders"][0]["status"] += Words.Dash + "{{name}}"; }""";
        string plugins = Directory.CreateDirectory(Path.Combine(shop.Box.Folder, "domains/orders/plugins")).FullName;
        File.Copy(typeof(ITransform).Assembly.Location, Path.Combine(plugins, "SyncEngine.Abstractions.dll"));
        Compile(plugins, "Library", """public static class Words { public static string Dash => "-"; }""");
        Compile(plugins, "Plugin", Appending("B"));
        shop.Box.Write("domains/orders/Steps.cs", Appending("C") + Appending("A"));

        await shop.Box.Run();
        Assert.StartsWith("1 new-A-B-C ", shop.InTarget()[1]);

        File.WriteAllText(Path.Combine(plugins, "Broken.dll"), "not an assembly");
        Assert.Contains("Broken.dll", (await shop.Box.Run(2)).Error);
    }

    [Fact]
    public async Task A_plugin_that_inherits_its_interface_runs_once_however_many_copies_there_are()
    {
        using var shop = new Shop("sqlite", "sqlite");
        string plugins = Directory.CreateDirectory(Path.Combine(shop.Box.Folder, "domains/orders/plugins")).FullName;
        File.Copy(typeof(ITransform).Assembly.Location, Path.Combine(plugins, "SyncEngine.Abstractions.dll"));
        Compile(
            plugins,
            "Base",
            """public abstract class Marker : SyncEngine.ITransform { public void Apply(SyncEngine.Entity e) => e["orders"][0]["status"] += "!"; }"""
        );
        Compile(plugins, "Heir", "public class Heir : Marker { }");
        File.Copy(
            Path.Combine(plugins, "Heir.dll"),
            shop.Box.Write("domains/orders/plugins/publish/Heir.dll", ""),
            overwrite: true
        );
        await shop.Box.Run();
        Assert.StartsWith("1 new! ", shop.InTarget()[1]);
    }

    [Theory]
    [InlineData("Forgot.cs", "no class implements")]
    [InlineData("transforms/Misplaced.cs", "does not look for code here")]
    [InlineData("Misplaced.dll", "does not look for code here")]
    public async Task Code_that_never_runs_is_warned_of_by_every_run(string file, string warning)
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Write($"domains/orders/{file}", "public class Forgot { }");
        Assert.Contains(warning, (await shop.Box.Run()).Error);
    }

    [Fact]
    public async Task A_tuple_is_written_whole_and_a_task_fails_its_entity()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Transform(
            """Row order = entity["orders"][0]; order["note"] = order.Get<int>("order_id") == 2 ? Task.FromResult(3) : (1, "a");"""
        );
        Assert.Equal((4, 0, 1), (await shop.Box.Run(3)).Counts);
        Assert.Equal("""{"Item1":1,"Item2":"a"}""", shop.Target.Value("select distinct note from t_orders"));
    }

    [Fact]
    public async Task Added_columns_and_rows_are_loaded_even_under_computed_names()
    {
        using var shop = new Shop("sqlite", "postgres");
        shop.Target.Execute(
            "alter table t_orders add extra_1 int not null, add tags text[], add details jsonb, add untouched text default 'ours'"
        );
        shop.Transform(
            """
            Row order = entity["orders"][0];
            order[$"extra_{entity["lines"].Count - 1}"] = 7;
            order["tags"] = new List<string> { "a", "b c" };
            order["details"] = new { Lines = 2 };
            entity["lines"].Add(new Row { ["line_id"] = order.Get<int>("order_id") * 10 + 9, ["order_id"] = order["order_id"], ["quantity"] = 9m });
            """
        );
        await shop.Box.Run();
        Assert.Equal(
            """7|{a,"b c"}|{"Lines": 2}|ours""",
            shop.Target.Value("select extra_1, tags, details, untouched from t_orders where order_id = 1")
        );
        Assert.Equal("1 new ∅ 11:1,12:2,19:9", shop.InTarget()[1]);
        await shop.Box.Verify();
    }

    [Fact]
    public async Task An_edited_transform_is_compiled_again_and_reaches_every_entity()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Transform("""entity["orders"][0]["note"] = "first";""");
        await shop.Box.Run();
        shop.Transform("""entity["orders"][0]["note"] = "second";""");
        await shop.Box.Run();
        Assert.Contains("second", shop.InTarget()[1]);
        Assert.Equal("", (await shop.Box.Run()).Error);
    }

    [Fact]
    public void A_transform_can_be_tested_with_no_database()
    {
        Entity entity = new Entity
        {
            ["orders"] =
            [
                new Row
                {
                    ["Country"] = "SE ",
                    ["total"] = 12L,
                    ["paid_on"] = null,
                },
            ],
        }.WithLookup("countries", new Row { ["code"] = "SE", ["id"] = 3 });
        Row order = entity["ORDERS"][0];

        Assert.Equal(3, entity.Lookup("countries").Find("code", order["country"])["id"]);
        Assert.NotNull(entity.Lookup("countries").Find("id", 3.0m));
        Assert.Null(entity.Lookup("countries").Find("code", null));
        Assert.Equal((12m, null), (order.Get<decimal>("total"), order.Get<DateOnly?>("paid_on")));
        Assert.Contains("is NULL", Assert.Throws<InvalidCastException>(() => order.Get<int>("paid_on")).Message);
        Assert.Throws<InvalidCastException>(() => new Row { ["n"] = 1.5m }.Get<int>("n"));
        Assert.Contains(
            "Known: Country, total, paid_on",
            Assert.Throws<KeyNotFoundException>(() => order["totl"]).Message
        );
        Assert.Throws<InvalidOperationException>(() => entity.Lookup("countries").Rows[0]["code"] = "NO");
    }

    private static void Compile(string folder, string name, string code)
    {
        string framework = Path.GetDirectoryName(typeof(object).Assembly.Location);
        IEnumerable<string> references =
        [
            typeof(object).Assembly.Location,
            Path.Combine(framework, "System.Runtime.dll"),
            .. Directory.GetFiles(folder),
        ];
        var compilation = CSharpCompilation.Create(
            name,
            [CSharpSyntaxTree.ParseText(code)],
            references.Select(path => MetadataReference.CreateFromFile(path)),
            new(OutputKind.DynamicallyLinkedLibrary)
        );
        Assert.True(compilation.Emit(Path.Combine(folder, name + ".dll")).Success);
    }
}
