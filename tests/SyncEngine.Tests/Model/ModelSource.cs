using Npgsql;

namespace SyncEngine.Tests.Model;

/// <summary>The source database, which an ordinary role reads, and which can be exchanged for another.</summary>
public sealed class ModelSource : IDisposable
{
    /// <summary>More than the engine samples of what it wrote, and few enough for a quick refresh.</summary>
    public const int Orders = 60;

    private const string Tables = """
        create table orders (order_id integer primary key, status varchar(50) not null, note varchar(2000), updated_at timestamptz not null);
        create table lines (line_id integer primary key, order_id integer not null, quantity integer not null, updated_at timestamptz not null);
        create table gifts (like orders including all);
        create table removed (order_id integer not null, removed_at timestamptz not null);
        create table removed_gifts (like removed);
        create index lines_order on lines (order_id);
        """;

    private const string Tombstones = """
        create function bury() returns trigger language plpgsql as $$ begin insert into removed values (old.order_id, now()); return null; end $$;
        create trigger bury after delete or update of order_id on orders for each row execute function bury();
        create trigger bury after delete or update of order_id on lines for each row execute function bury();
        """;

    private readonly Mode _mode;
    private readonly string _role = $"r{Guid.NewGuid():N}";

    // The role and the renames outlive any one source, so they are seen to from here.
    private readonly Database _admin = Database.Postgres();

    public ModelSource(Mode mode)
    {
        _mode = mode;
        _admin.Execute($"create role {_role} login replication password 'p' in role pg_read_all_stats");
        Database = Create(
            $"""
            insert into orders select n, 'new', null, '2020-01-01' from generate_series(1, {Orders}) n;
            insert into lines select order_id * 10 + n, order_id, n, updated_at from orders, generate_series(1, 2) n;
            """
        );
    }

    public Database Database { get; private set; }

    public string Name => NameOf(Database);

    /// <summary>For the engine.</summary>
    public string ConnectionString => $"{Database.ConnectionString};Username={_role};Password=p";

    public DateTimeOffset Now =>
        DateTimeOffset.Parse(Database.Value("select to_json(clock_timestamp()) #>> '{}'"), null);

    public string Dump() =>
        Database.Dump(
            ("orders", "order_id, status, note, updated_at"),
            ("lines", "line_id, order_id, quantity, updated_at"),
            ("gifts", "order_id, status, note, updated_at")
        );

    /// <summary>Goes over to a new database of another name.</summary>
    public void MoveTo(string rows)
    {
        using Database former = Database;
        Database = Create(rows);
    }

    /// <summary>Puts a new database under the present name.</summary>
    /// <param name="keepOut">Keeps the engine away for the moment in which no database has that name.</param>
    public void ReplaceWith(string rows, Func<IDisposable> keepOut)
    {
        // After the swap this names the former database, and drops it.
        using Database other = Create(rows);
        using IDisposable outage = keepOut();
        _admin.Execute($"alter database {Name} allow_connections false");
        _admin.Execute(
            $"select pg_terminate_backend(pid) from pg_stat_activity where datname in ('{Name}', '{NameOf(other)}')"
        );
        _admin.Execute(
            $"""
            alter database {Name} rename to {Name}_former;
            alter database {NameOf(other)} rename to {Name};
            alter database {Name}_former rename to {NameOf(other)}
            """
        );

        // A slot's name holds for the whole server, so the former slot has to be gone before the engine is back.
        _admin.Execute(
            $"select pg_drop_replication_slot(slot_name) from pg_replication_slots where database = '{NameOf(other)}'"
        );
    }

    public void Dispose()
    {
        Database.Dispose();
        _admin.Execute($"drop role {_role}");
        _admin.Dispose();
    }

    private static string NameOf(Database database) =>
        new NpgsqlConnectionStringBuilder(database.ConnectionString).Database;

    private Database Create(string rows)
    {
        var database = Database.Postgres();

        // Only an owner can publish a table.
        string forTheLog = $"""
            alter table lines replica identity full;
            alter table orders owner to {_role};
            alter table lines owner to {_role};
            grant create on database {NameOf(database)} to {_role};
            """;
        string capture = _mode.UsesLog ? forTheLog : Tombstones;
        database.Execute($"{Tables} {rows} {capture} grant select on all tables in schema public to {_role}");
        return database;
    }
}
