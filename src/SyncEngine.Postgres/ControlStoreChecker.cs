using SyncEngine.Configuration;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres;

/// <summary>Reports why the control tables cannot, or should not, be kept on a PostgreSQL connection.</summary>
internal sealed class ControlStoreChecker(PostgresDatabase database, SqlSession session, Place place, Problems problems)
{
    // For each of Supabase's web roles that can use the schema: the control tables that it can read, and whether
    // default privileges would give it access to new ones.
    private const string Exposed = """
        select rolname::text,
            array(select format('%I.%I', nspname, relname) from pg_class c
                where relnamespace = n.oid and relname in ('data_sync_control', 'data_sync_error', 'data_sync_state', 'data_sync_queue')
                    and not relrowsecurity and has_table_privilege(r.oid, c.oid, 'select') order by 1),
            not exists (select from pg_class where relnamespace = n.oid and relname = 'data_sync_state')
                and exists (select from pg_default_acl, aclexplode(defaclacl) a
                    where pg_get_userbyid(defaclrole) = current_user and defaclnamespace in (0, n.oid) and defaclobjtype = 'r' and a.grantee = r.oid),
            array(select a.grantee::regrole::text from pg_class c, aclexplode(relacl) a
                where relnamespace = n.oid and relname in ('data_sync_control', 'data_sync_error', 'data_sync_state', 'data_sync_queue')
                    and a.grantee not in (0, relowner) and pg_has_role(r.oid, a.grantee, 'usage'))
        from pg_roles r, pg_namespace n
        where rolname in ('anon', 'authenticated') and lower(nspname) = lower(coalesce($1, current_schema()))
            and has_schema_privilege(r.oid, n.oid, 'usage')
        order by 1
        """;

    private const string MissingPrivileges = $"""
        select format('GRANT SELECT, INSERT, UPDATE, DELETE ON %I.%I TO %I;', n.nspname, c.relname, current_user), c.relname::text from {PostgresCatalog.Relations}
            and c.relname in ('data_sync_control', 'data_sync_error', 'data_sync_state', 'data_sync_queue')
            and not (select bool_and(has_table_privilege(c.oid, p)) from unnest(array['select', 'insert', 'update', 'delete']) p)
        union all
        select format('GRANT CREATE ON SCHEMA %I TO %I;', nspname, current_user), 'the control tables' from pg_namespace
        where lower(nspname) = lower(coalesce($1, current_schema(), 'public')) and not has_schema_privilege(oid, 'create')
            and not exists (select from {PostgresCatalog.Relations} and c.relname = 'data_sync_state')
        """;

    public async Task CheckAsync(CancellationToken cancel)
    {
        const string ReadOnly = "select 1 where current_setting('transaction_read_only')::bool";
        if (database.Sessions.AreShared)
            problems.Error(MessageCode.PoolerNotSupported, place, database.PoolerRefusal, "");
        if (await session.ExistsAsync(Statement.Of(ReadOnly), cancel))
            problems.Error(
                MessageCode.ControlTablesUnusable,
                place,
                $"The connection {database.Name} is read-only, by its role, its database or its server, so it cannot keep the control tables.",
                "Name another connection in Sync:Control."
            );
        else
            await CheckPrivilegesAsync(cancel);
        await CheckExposureAsync(cancel);
        if (await database.FindRiskAsync("data_sync_state", cancel) is { } risk)
        {
            Severity severity = risk.HaltsSubscriber ? Severity.Error : Severity.Warning;
            problems.Add(
                new(
                    severity,
                    MessageCode.ControlTablesPublished,
                    place,
                    risk.Describe("the control tables", "Sync:Control"),
                    ""
                )
            );
        }
    }

    private async Task CheckPrivilegesAsync(CancellationToken cancel)
    {
        var query = Statement.Of(MissingPrivileges, database.Schema);
        foreach ((string grant, string what) in await session.QueryAsync<(string, string)>(query, cancel))
        {
            string fix =
                $"Set Sync:Control to another connection, have a DBA run what `syncengine control ddl` prints, or run: {grant}";
            problems.Add(
                new(
                    Severity.MissingRight,
                    MessageCode.MissingPrivilege,
                    place,
                    $"The role cannot keep {what} here.",
                    fix
                )
            );
        }
    }

    /// <summary>
    /// Warns if the control tables are readable by the roles under which Supabase answers web requests. The tables hold
    /// keys and error messages, which can quote values.
    /// </summary>
    private async Task CheckExposureAsync(CancellationToken cancel)
    {
        var roles = await session.QueryAsync<(string Name, string[] Tables, bool GetsNewTables, string[] Grantees)>(
            Statement.Of(Exposed, database.Schema),
            cancel
        );
        roles.RemoveAll(role => role is { Tables: [], GetsNewTables: false });
        if (roles.Count == 0)
            return;

        string names = string.Join(", ", roles.Select(role => role.Name));
        string tables = string.Join(", ", roles.SelectMany(role => role.Tables).Distinct());
        string grantees = string.Join(", ", roles.SelectMany(role => role.Grantees.Prepend(role.Name)).Distinct());
        problems.Warn(
            MessageCode.ControlTablesExposed,
            place,
            $"The control tables {(tables == "" ? "would be" : "are")} open to {names}, and so to anybody who can call the database's web API.",
            tables == ""
                ? "Before the first run, set \"Schema\" on the connection to a schema that the API does not expose."
                : $"Run: REVOKE ALL ON {tables} FROM PUBLIC, {grantees};"
        );
    }
}
