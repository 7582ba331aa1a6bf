using System.Collections.Concurrent;
using System.Data.Common;
using Microsoft.Data.Sqlite;
using Npgsql;
using Oracle.ManagedDataAccess.Client;

namespace SyncEngine.Tests.Support;

/// <summary>Marks a class whose tests get their databases on PostgreSQL 18.</summary>
public interface IOnPostgres18;

/// <summary>A real, empty database, reached without the engine.</summary>
public sealed class Database : IDisposable
{
    public const string NoOracle = "No Oracle server is named in SYNCENGINE_TEST_ORACLE.";

    /// <summary>
    /// By default a new database is copied through the WAL, and every log reader on the server has to read past that.
    /// Copying its files instead needs two checkpoints, which are cheap only with fsync off.
    /// </summary>
    private const string CheapestStrategy = """
        select 'strategy file_copy' where current_setting('fsync') = 'off' and current_setting('server_version_num')::int >= 150000
        """;

    /// <summary>For each shared server, the database from which the others are created and dropped.</summary>
    private static readonly ConcurrentDictionary<string, Database> Admins = new();

    /// <summary>An Oracle user has one schema, which tests take in turn.</summary>
    private static readonly SemaphoreSlim OracleTurn = new(1);

    private readonly Action _drop;
    private readonly IdleConnections? _idle;

    private Database(string type, string connectionString, Action drop, bool reusesConnections = false)
    {
        (Type, ConnectionString, _drop) = (type, connectionString, drop);
        _idle = reusesConnections ? new(Open) : null;
    }

    public string Type { get; }

    public string ConnectionString { get; }

    public string Now =>
        Type switch
        {
            "postgres" => "now()",
            "sqlite" => "strftime('%Y-%m-%d %H:%M:%f', 'now')",
            _ => "systimestamp",
        };

    public string LongAgo => Type == "oracle" ? "timestamp '2020-01-01 00:00:00 +00:00'" : "'2020-01-01 00:00:00'";

    public string StampType => Type == "sqlite" ? "datetime" : "timestamp with time zone";

    /// <summary>What follows FROM to give the numbers from 1, as <c>n</c>.</summary>
    public string Numbers(int count) =>
        Type switch
        {
            "postgres" => $"generate_series(1, {count}) numbers(n)",
            "sqlite" =>
                $"(with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < {count}) select n from numbers)",
            _ => $"(select level as n from dual connect by level <= {count})",
        };

    public static Database Postgres(string? server = null, string options = "", bool newest = false)
    {
        bool wantsNewest = newest || TestContext.Current.TestClassInstance is IOnPostgres18;
        Assert.SkipWhen(wantsNewest && PostgresNode.Newest is null, "PostgreSQL 18 is not installed.");
        string name = $"t{Guid.NewGuid():N}";
        if (server is not null)
        {
            At(server).Execute($"create database {name} {options}");
            return At($"{server};Database={name}");
        }

        Database admin = Admins.GetOrAdd(wantsNewest ? TestRun.Servers.Postgres18 : TestRun.Servers.Postgres, shared =>
            new("postgres", shared, () => { }, reusesConnections: true)
        );
        admin.Execute($"create database {name} {options} {admin.Value(CheapestStrategy)}");
        return new("postgres", $"{admin.ConnectionString};Database={name}", Drop, reusesConnections: true);

        void Drop()
        {
            // The server's own wait for a terminated backend sleeps in steps of 100 ms.
            string terminate = $"select pg_terminate_backend(pid) from pg_stat_activity where datname = '{name}'";
            for (int attempt = 0; attempt < 1000 && admin.Rows(terminate).Count > 0; attempt++)
                Thread.Sleep(5);
            admin.Execute($"drop database {name} with (force)");
        }
    }

    /// <summary>A database on PostgreSQL 18, in which the extension vector can be created.</summary>
    public static Database WithPgvector()
    {
        Database database = Postgres(newest: true);
        Assert.SkipWhen(
            database.Count("pg_available_extensions where name = 'vector'") == 0,
            "pgvector is not installed."
        );
        return database;
    }

    /// <summary>A PostgreSQL database that exists, and is not dropped.</summary>
    public static Database At(string connectionString) => new("postgres", connectionString, () => { });

    public static Database Sqlite(string path)
    {
        var database = new Database("sqlite", $"Data Source={path};Pooling=false", () => { });
        database.Execute("pragma user_version = 1");
        return database;
    }

    /// <summary>It drops every table of the user.</summary>
    public static Database Oracle()
    {
        Assert.SkipWhen(Servers.Named("SYNCENGINE_TEST_ORACLE") is null, NoOracle);
        Assert.True(OracleTurn.Wait(TimeSpan.FromMinutes(3)), "An earlier test did not give the Oracle schema back.");
        var database = new Database("oracle", Servers.Named("SYNCENGINE_TEST_ORACLE")!, () => OracleTurn.Release());
        try
        {
            database
                .Rows("select table_name from user_tables")
                .ForEach(table => database.Execute($"drop table \"{table}\" cascade constraints purge"));
            return database;
        }
        catch
        {
            database.Dispose();
            throw;
        }
    }

    public static void Execute(DbConnection connection, string sql)
    {
        // Oracle takes one statement at a time.
        foreach (
            string statement in connection is OracleConnection
                ? sql.Split(';', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries)
                : [sql]
        )
        {
            using DbCommand command = connection.CreateCommand();
            (command.CommandText, command.CommandTimeout) = (statement, 120);
            command.ExecuteNonQuery();
        }
    }

    public DbConnection Open()
    {
        DbConnection connection = Type switch
        {
            "postgres" => new NpgsqlConnection(
                ConnectionString + ";Pooling=false;GSS Encryption Mode=Disable;Application Name=test"
            ),
            "sqlite" => new SqliteConnection(ConnectionString),
            _ => new OracleConnection(ConnectionString),
        };
        connection.Open();
        return connection;
    }

    public void Execute(string sql) => WithConnection(sql, connection => Execute(connection, sql));

    /// <summary>Each row as its values joined by <c>|</c>, with NULL as <c>∅</c>.</summary>
    public List<string> Rows(string sql)
    {
        List<string> rows = [];
        WithConnection(sql, connection => rows = Rows(connection, sql));
        return rows;
    }

    public string Value(string sql) => string.Join(" ", Rows(sql));

    public int Count(string from) => int.Parse(Value($"select count(*) from {from}"));

    public void Dispose()
    {
        _idle?.Dispose();
        _drop();
    }

    private static List<string> Rows(DbConnection connection, string sql)
    {
        using DbCommand command = connection.CreateCommand();
        command.CommandText = sql;
        if (command is NpgsqlCommand postgres)
            postgres.AllResultTypesAreUnknown = true;

        using DbDataReader reader = command.ExecuteReader();
        List<string> rows = [];
        while (reader.Read())
            rows.Add(
                string.Join(
                    '|',
                    Enumerable
                        .Range(0, reader.FieldCount)
                        .Select(i => reader.IsDBNull(i) ? "∅" : reader.GetValue(i).ToString())
                )
            );
        return rows;
    }

    private void WithConnection(string sql, Action<DbConnection> use)
    {
        DbConnection connection = _idle?.Take() ?? Open();
        try
        {
            use(connection);
        }
        finally
        {
            if (_idle is null)
                connection.Dispose();
            else
                _idle.Return(connection, sql);
        }
    }
}
