namespace SyncEngine.Tests.Support;

/// <summary>Many small domains, each of which copies the table of its name.</summary>
public static class ManyDomains
{
    public static (Database Source, Database Target) Create(
        Sandbox box,
        string[] names,
        string? schedule = null,
        int rows = 20
    )
    {
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        foreach (string name in names)
        {
            string table =
                $"create table {name} (id int primary key, n int not null, updated_at timestamptz not null default now());";
            source.Execute($"{table} insert into {name} select i, 0, '2020-01-01' from generate_series(1, {rows}) i");
            target.Execute(table);
            Add(box, name, schedule);
        }

        return (source, target);
    }

    public static void Add(Sandbox box, string name, string? schedule, string target = "target") =>
        box.Domain(
            name,
            $$"""{ {{(schedule is null ? "" : $"\"schedule\": \"{schedule}\",")}} "overlap": "0s", "audit": "24h", "tables": [{ "table": "{{name}}", "changed_column": "updated_at" }] }""",
            $$"""{ "connection": "{{target}}", "on_missing": "delete", "tables": [{ "table_name": "{{name}}", "primary_key": "id" }] }"""
        );
}
