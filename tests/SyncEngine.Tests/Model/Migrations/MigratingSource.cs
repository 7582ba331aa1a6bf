namespace SyncEngine.Tests.Model.Migrations;

/// <summary>
/// A PostgreSQL database whose rows and tables change at random. It draws from few names, so that a table or a column often
/// takes a name that another has had. A column's first letter gives its type.
/// </summary>
public sealed class MigratingSource(Database database, Random random, History history)
{
    private static readonly string[] Schemas = ["public", "tenant"];
    private static readonly string[] Columns = ["n1", "n2", "n3", "t1", "t2", "t3"];

    private readonly Lock _gate = new();
    private int _nextValue;

    /// <summary>The tables, each as <c>schema.name</c>.</summary>
    public List<string> Tables =>
        database.Rows("select schemaname || '.' || tablename from pg_tables where tablename ~ '^x' order by 1");

    public List<string> ColumnsOf(string table) =>
        database.Rows(
            $"select attname from pg_attribute where attrelid = '{table}'::regclass and attnum > 0 and not attisdropped order by attnum"
        );

    public void Begin()
    {
        database.Execute("create schema tenant");

        // One table always stays in the log, since a domain with nothing to watch is an error.
        database.Execute("create table xkept (i1 int primary key)");
        for (int i = 0; i < 4; i++)
            Execute(Create(FreeName()));
    }

    /// <summary>Commits some migrations and changes of rows, each in a transaction of its own.</summary>
    public void Change(int count)
    {
        lock (_gate)
        {
            for (; count > 0; count--)
            {
                List<string> tables = Tables.FindAll(table => table != "public.xkept");
                Execute(tables.Count < 2 ? Create(FreeName()) : Draw(Any(tables), tables));
            }
        }
    }

    private static string TypeOf(string column) => column[0] == 't' ? "varchar(20)" : "int";

    private static string Rename(string from, string to)
    {
        (string[] old, string[] now) = (from.Split('.'), to.Split('.'));
        string move = old[0] == now[0] ? "" : $"alter table {old[0]}.moving set schema {now[0]};";
        return $"alter table {from} rename to moving; {move} alter table {now[0]}.moving rename to {now[1]}";
    }

    private string Draw(string table, List<string> tables)
    {
        List<string> columns = ColumnsOf(table);
        (string key, string column) = (columns[0], Any(columns));
        string? free = Columns.Except(columns).OrderBy(_ => random.Next()).FirstOrDefault();
        string? freeAlike =
            column == key
                ? (key == "i1" ? "i2" : "i1")
                : Columns.Except(columns).FirstOrDefault(name => name[0] == column[0]);
        string other = Any(tables.FindAll(name => name != table));
        string rows = ChangeRows(table, columns);
        return random.Next(20) switch
        {
            0 when tables.Count < 7 => Create(FreeName()),
            1 => $"{rows}; drop table {table}",
            2 => $"drop table {table}; {Create(table)}",
            3 or 4 => $"{rows}; {Rename(table, FreeName())}",
            5 => $"{Rename(table, FreeName())}; {Rename(other, table)}",
            6 => $"{Rename(table, "public.swapped")}; {Rename(other, table)}; {Rename("public.swapped", other)}",
            7 or 8 when free is not null => $"alter table {table} add {free} {TypeOf(free)} default '{++_nextValue}'",
            9 when column != key => $"{rows}; alter table {table} drop {column}",
            10 or 11 when freeAlike is not null => $"{rows}; alter table {table} rename {column} to {freeAlike}",
            12 when column != key =>
                $"alter table {table} alter {column} type {(column[0] == 't' ? "text" : "bigint")} using {column}::bigint + 1",
            13 => $"truncate {table}",
            14 => $"truncate {table}; {Insert(table, columns, 12)}",
            15 => $"{rows}; alter table {table} replica identity {Any(["nothing", "full", "default"])}",
            _ => rows,
        };
    }

    /// <summary>The application cannot update a published table that has no replica identity, so that error is ignored.</summary>
    private string ChangeRows(string table, List<string> columns)
    {
        string update =
            columns.Count > 1
                ? $"update {table} set {columns[^1]} = '{++_nextValue}' where {columns[0]} % 3 = {random.Next(3)};"
                : "";
        return $"{Insert(table, columns, 3)}; do $$ begin {update} delete from {table} where {columns[0]} % 7 = {random.Next(7)}; "
            + "exception when object_not_in_prerequisite_state then null; end $$";
    }

    private string Insert(string table, List<string> columns, int count) =>
        $"insert into {table} select {string.Join(", ", columns.Select((_, i) => i == 0 ? $"g * {random.Next(1, 4)} + {random.Next(30)}" : $"g % 2 + {++_nextValue}"))} "
        + $"from generate_series(1, {count}) g on conflict do nothing";

    private string Create(string table)
    {
        List<string> columns = ["i1", .. Columns.Where(_ => random.Next(3) == 0)];
        string key = random.Next(4) == 0 ? "" : $", constraint key{++_nextValue} primary key (i1)";
        return $"create table {table} ({string.Join(", ", columns.Select(column => $"{column} {TypeOf(column)}"))}{key}); {Insert(table, columns, 20)}";
    }

    private string FreeName() =>
        Any([.. Schemas.SelectMany(schema => Enumerable.Range(1, 8).Select(i => $"{schema}.x{i}")).Except(Tables)]);

    private string Any(List<string> items) => items[random.Next(items.Count)];

    private void Execute(string sql)
    {
        history.Add(sql);
        database.Execute($"begin; {sql}; commit");
    }
}
