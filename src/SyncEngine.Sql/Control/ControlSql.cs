using System.Text.RegularExpressions;
using SyncEngine.Control;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Sql.Control;

/// <summary>The statements on the control tables. In their text, <c>@1</c> stands for the first bound value.</summary>
internal sealed partial class ControlSql(SqlDialect dialect)
{
    public string ReadState => Sql("select state_name, state_value from data_sync_state where domain = @1");

    /// <summary>The queues are probed for each domain, because the queue table may hold long backlogs of other kinds.</summary>
    public string ReadSignals =>
        Sql(
            $"select domain, state_name, state_value from data_sync_state where state_name in ('{StateEntries.PausedName}', '{StateEntries.CancelledName}', '{StateEntries.WantedName}')"
                + $" union all {DomainsWith(QueueNames.Requested)} union all {DomainsWith(QueueNames.OpenJobs)}"
        );

    public string ListDomains => Sql("select distinct domain from data_sync_state");

    public string InsertState =>
        Sql("insert into data_sync_state (domain, state_name, state_value) values (@1, @2, @3)");

    public string InsertStateIfAbsent =>
        Sql(
            $"insert into data_sync_state (domain, state_name, state_value) select @1, @2, @3{dialect.FromNothing} "
                + "where not exists (select 1 from data_sync_state where domain = @1 and state_name = @2)"
        );

    public string UpdateState =>
        Sql("update data_sync_state set state_value = @3 where domain = @1 and state_name = @2");

    public string DeleteState => Sql("delete from data_sync_state where domain = @1 and state_name = @2");

    public string DeleteStateLike => Sql("delete from data_sync_state where domain = @1 and state_name like @2");

    /// <summary>
    /// Deletes the state of every domain. The engine's own rows stay, because other processes may hold some of them as
    /// locks.
    /// </summary>
    public string DeleteAllState => Sql($"delete from data_sync_state where domain <> '{ControlSchema.EngineDomain}'");

    public string CountStateLike =>
        Sql("select count(*) from data_sync_state where domain = @1 and state_name like @2");

    public string LockStateLike =>
        Sql("select state_name from data_sync_state where domain = @1 and state_name like @2 for update skip locked");

    /// <summary>Locks the row until the transaction ends, so that run ids are handed out one at a time.</summary>
    public string TouchState =>
        Sql("update data_sync_state set state_value = state_value where domain = @1 and state_name = @2");

    /// <summary>The error table may name a run that has been pruned, so its ids are not used again either.</summary>
    public string InsertRun =>
        Sql(
            "insert into data_sync_control (data_sync_id, domain, status, start_dt, kind, lock_name, written, deleted, failed) "
                + "select coalesce(max(greatest_id), 0) + 1, @1, 'Running', @2, @3, @4, 0, 0, 0 "
                + "from (select max(data_sync_id) as greatest_id from data_sync_control union all select max(data_sync_id) from data_sync_error) ids"
        );

    public string LastRunId => Sql("select coalesce(max(data_sync_id), 0) from data_sync_control where domain = @1");

    public string UpdateRunFromErrors =>
        Sql(
            "update data_sync_control set written = @3, deleted = @4, failed = (select count(*) from data_sync_error e where e.entity_name = @1 and e.data_sync_id = @2) "
                + "where domain = @1 and data_sync_id = @2 and status = 'Running'"
        );

    public string UpdateRun =>
        Sql(
            "update data_sync_control set written = @3, deleted = @4, failed = @5 where domain = @1 and data_sync_id = @2 and status = 'Running'"
        );

    public string EndRun =>
        Sql(
            "update data_sync_control set status = @3, end_dt = @4, message = @5 where domain = @1 and data_sync_id = @2"
        );

    public string ListRuns => Runs("");

    public string ListRunsByStatus => Runs(" and status = @2");

    public string PruneRuns => Sql("delete from data_sync_control where domain = @1 and end_dt < @2");

    public string ForgetRuns => Sql("delete from data_sync_control where domain = @1");

    public string ForgetErrors => Sql("delete from data_sync_error where entity_name = @1");

    public string ForgetState => Sql("delete from data_sync_state where domain = @1");

    public string ForgetStateExcept => Sql("delete from data_sync_state where domain = @1 and state_name not like @2");

    public string ForgetQueues => Sql("delete from data_sync_queue where domain = @1");

    public string UpdateError =>
        Sql(
            "update data_sync_error set attempts = coalesce(attempts, 0) + case when data_sync_id = @3 then 0 else 1 end, data_sync_id = @3, error_message = @4, "
                + "first_dt = coalesce(first_dt, @5), last_dt = @5 where entity_name = @1 and entity_id = @2"
        );

    public string InsertError =>
        Sql(
            $"insert into data_sync_error (entity_name, entity_id, data_sync_id, error_message, first_dt, last_dt, attempts) select @1, @2, @3, @4, @5, @5, 1{dialect.FromNothing} "
                + "where not exists (select 1 from data_sync_error where entity_name = @1 and entity_id = @2)"
        );

    public string DeleteError => Sql("delete from data_sync_error where entity_name = @1 and entity_id = @2");

    public string RenameError =>
        Sql(
            "update data_sync_error set entity_id = @3 where entity_name = @1 and entity_id = @2 and not exists (select 1 from data_sync_error where entity_name = @1 and entity_id = @3)"
        );

    public string ScanErrors =>
        Sql("select entity_id, data_sync_id from data_sync_error where entity_name = @1 and entity_id is not null");

    public string ListErrors =>
        Sql(
            $"select entity_id, data_sync_id, error_message, attempts, {dialect.Ddl.ControlTime("first_dt")}, {dialect.Ddl.ControlTime("last_dt")} from data_sync_error "
                + "where entity_name = @1 order by length(entity_id), entity_id"
        );

    public string CountErrors => Sql("select count(*) from data_sync_error where entity_name = @1");

    public string CountErrorsOfRun =>
        Sql("select count(*) from data_sync_error where entity_name = @1 and data_sync_id = @2");

    public string Enqueue =>
        Sql("insert into data_sync_queue (domain, queue_name, item_id, selectors) values (@1, @2, @3, @4)");

    public string ReplaceQueued =>
        Sql("update data_sync_queue set selectors = @4 where domain = @1 and queue_name = @2 and item_id = @3");

    public string CountQueued =>
        Sql("select count(*) from data_sync_queue where domain = @1 and queue_name = @2 and item_id = @3");

    public string ListQueuedIds => Sql("select item_id from data_sync_queue where domain = @1 and queue_name = @2");

    public string ScanQueue =>
        Sql("select item_id, selectors from data_sync_queue where domain = @1 and queue_name = @2");

    public string ReadQueued => ScanQueue + Sql(" and item_id = @3");

    public string Peek => $"{ScanQueue} order by item_id";

    public string Dequeue => Sql("delete from data_sync_queue where domain = @1 and queue_name = @2 and item_id = @3");

    public string EmptyQueue => Sql("delete from data_sync_queue where domain = @1 and queue_name = @2");

    /// <summary>Replaces <c>@1</c>, <c>@2</c>… with the dialect's placeholders.</summary>
    public string Sql(string text) => Parameter().Replace(text, match => dialect.Placeholder(match.Value[1] - '0'));

    private static string DomainsWith(string queue) =>
        $"select s.domain, '{queue}', null from data_sync_state s where s.state_name = '{StateEntries.WatermarkName}' "
        + $"and exists (select 1 from data_sync_queue q where q.domain = s.domain and q.queue_name = '{queue}')";

    private string Runs(string condition) =>
        Sql(
            $"select data_sync_id, kind, status, {dialect.Ddl.ControlTime("start_dt")}, {dialect.Ddl.ControlTime("end_dt")}, written, deleted, failed, message, lock_name "
                + $"from data_sync_control where domain = @1{condition} order by data_sync_id desc"
        );

    [GeneratedRegex("@[1-9]")]
    private static partial Regex Parameter();
}
