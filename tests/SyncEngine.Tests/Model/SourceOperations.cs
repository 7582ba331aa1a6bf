using System.Data.Common;

namespace SyncEngine.Tests.Model;

/// <summary>Migrations, refills and policies in the source.</summary>
public sealed class SourceOperations(ModelSource source, ISyncer syncer, Random random)
{
    /// <summary>How long an open transaction waits for the engine to run into it.</summary>
    private static readonly TimeSpan MaxWait = TimeSpan.FromSeconds(1);

    public Operation Migration()
    {
        string table = AnyTable();
        return Committed(
            Any(
                $"alter table {table} drop if exists extra, add extra integer default {random.Next(100)}",
                $"alter table {table} drop if exists extra, add extra text",
                $"drop index if exists {table}_stamp; create index {table}_stamp on {table} (updated_at)"
            )
        );
    }

    public Operation Rewrite() => Committed(random.Next(4) == 0 ? $"vacuum full {AnyTable()}" : AnyRewrite());

    public Operation OpenRewrite() => LeftOpen(AnyRewrite());

    /// <summary>Changes values with no stamp, and with no row in the log.</summary>
    public Operation Conversion()
    {
        string quantity = $"case quantity when {Shop.Poison} then quantity else quantity % 7 + 1 end";
        string status = $"case order_id % 2 when 0 then 'c{random.Next(1000)}' else status end";
        return Committed(
            Any(
                $"alter table lines alter quantity type {Any("integer", "bigint")} using {quantity}",
                $"alter table orders alter status type varchar(50) using {status}"
            )
        );
    }

    public Operation Refill()
    {
        string table = AnyTable();
        string sql = $"create temp table kept as table {table}; truncate {table}; insert into {table} table kept";
        return random.Next(2) == 0 ? Committed(sql) : LeftOpen(sql);
    }

    /// <summary>It is forced, since under log capture the role owns the tables.</summary>
    public Operation Policy()
    {
        string table = AnyTable();
        string appear = $"""
            alter table {table} enable row level security, force row level security; create policy half on {table} using (order_id % 2 = 0)
            """;
        string go = $"drop policy half on {table}; alter table {table} disable row level security";
        return Committed(appear) with
        {
            FollowUp = async () =>
            {
                await syncer.ExpectRefusalAsync("BYPASSRLS");
                source.Database.Insist(go);
            },
        };
    }

    private string Any(params string[] choices) => choices[random.Next(choices.Length)];

    private string AnyTable() => Any("lines", "lines", "orders");

    private string AnyRewrite() =>
        Any(
            $"alter table {AnyTable()} drop if exists u, add u uuid default gen_random_uuid()",
            $"alter table lines alter quantity type {Any("integer", "bigint")} using quantity + 0"
        );

    private Operation Committed(string sql) =>
        new($"source: {sql}", () => source.Database.Insist(sql)) { NeedsTheSource = true };

    private Operation LeftOpen(string sql) =>
        new($"source, open until the engine waits: {sql}", () => CommitOnceAwaitedAsync(sql))
        {
            NeedsTheSource = true,
            AimsAtSnapshot = true,
        };

    private async Task CommitOnceAwaitedAsync(string sql)
    {
        using DbConnection connection = source.Database.Open();
        connection.Insist($"begin; {sql}");

        DateTime end = DateTime.UtcNow + MaxWait;
        while (DateTime.UtcNow < end && !HasWaiter())
            await Task.Delay(40);
        Database.Execute(connection, "commit");
    }

    private bool HasWaiter() =>
        source.Database.Count("pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'") > 0;
}
