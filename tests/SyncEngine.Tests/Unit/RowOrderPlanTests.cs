using SyncEngine.Catalog;
using SyncEngine.Postgres;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Ordering;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

/// <summary>
/// Orders changes to a table <c>nodes (id, up, rank)</c>, in which <c>up</c> refers to <c>id</c> and <c>rank</c> is
/// unique. A row is written as <c>id:up:rank</c>, with <c>-</c> for NULL.
/// </summary>
public sealed class RowOrderPlanTests
{
    [Theory]
    [InlineData("", "3:2:3 2:1:2 1:-:1", "Upsert 1 2 3")]
    [InlineData("1:-:1 2:1:2 3:2:3", "", "Delete 3 2 1")]
    [InlineData("1:-:1 2:1:2", "2:3:2 3:-:3", "Upsert 3 2, Delete 1")]
    [InlineData("1:-:1 2:-:2", "1:-:2 2:-:3", "Upsert 2 1")]
    [InlineData("1:-:1", "2:-:1", "Delete 1, Upsert 2")]
    public void Each_row_follows_the_rows_that_it_waits_for(string stored, string wanted, string steps) =>
        Assert.Equal(steps, Describe(Plan(stored, wanted)));

    [Theory]
    [InlineData("", "1:2:1 2:1:2", "Upsert 1 2, FillNulls 1 2")]
    [InlineData("1:-:1 2:-:2", "1:-:2 2:-:1", "SetNull 1 2, Upsert 1 2")]
    [InlineData("1:2:1 2:1:2", "", "SetNull 1 2, Delete 2 1")]
    public void A_cycle_is_broken_by_a_temporary_null(string stored, string wanted, string steps)
    {
        RowOrderPlan plan = Plan(stored, wanted);

        Assert.Equal(steps, Describe(plan));
        Assert.Null(plan.Advice);
        Assert.Empty(plan.DeletedOutOfOrder);
    }

    [Fact]
    public void A_cycle_under_deferrable_constraints_needs_no_extra_step() =>
        Assert.Equal("Upsert 1 2", Describe(Plan("1:-:1 2:-:2", "1:2:2 2:1:1", isDeferrable: true)));

    [Fact]
    public void Rows_that_swap_required_values_are_exchanged_in_one_step()
    {
        RowOrderPlan plan = Plan("1:-:1 2:-:2 3:-:3", "1:-:2 2:-:1 3:-:3", isNullable: false);

        RowStep exchange = Assert.Single(plan.Steps, step => step.Kind == RowStepKind.Exchange);
        Assert.Equal([1, 2], exchange.Rows.Select(row => row.Position).Order());
        Assert.Equal([1, 2], plan.DeletedOutOfOrder.Select(row => row.Position).Order());
        Assert.Contains("the unique index one_rank", plan.Advice);
    }

    [Fact]
    public void A_long_chain_takes_one_statement()
    {
        IEnumerable<int> ids = Enumerable.Range(1, 5000);
        string wanted = string.Join(' ', ids.Reverse().Select(id => $"{id}:{id - 1}:{id}"));

        Assert.Equal(ids, Assert.Single(Plan("", wanted).Steps).Rows.Select(row => row.Position));
    }

    private static string Describe(RowOrderPlan plan) =>
        string.Join(
            ", ",
            plan.Steps.Select(step => $"{step.Kind} {string.Join(' ', step.Rows.Select(row => row.Position))}")
        );

    /// <summary>Each row is an entity of its own, whose position in the write is its id.</summary>
    private static RowOrderPlan Plan(string stored, string wanted, bool isNullable = true, bool isDeferrable = false)
    {
        Column[] columns =
        [
            new("id", ColumnType.Integer) { IsNullable = false },
            new("up", ColumnType.Integer),
            new("rank", ColumnType.Integer) { IsNullable = isNullable },
        ];
        var table = new TableInfo(null, "nodes", "nodes", columns);
        var layout = new RowLayout(table, columns, 1, columns[1..]);
        var mapping = new TableMapping(
            new PostgresDialect(),
            table,
            default(SourceTable),
            columns[..1],
            columns[..1],
            default
        )
        {
            SourceNames = columns.ToDictionary(column => column, column => column.Name),
            TakesAddedColumns = false,
            InsertOnly = [],
            Expressions = new([], []),
            UpdatesFirst = false,
            Deletes = true,
            RespellsKey = false,
            IgnoresKeyCase = false,
        };
        (Dictionary<int, object[]> before, Dictionary<int, object[]> after) = (Parse(stored), Parse(wanted));

        TableName name = table.QualifiedName;
        var graph = new RowChangeGraph([new(name, ["up"], name, ["id"]) { IsDeferrable = isDeferrable }]);
        graph.Uniques.Add(
            new(name, new UniqueRule("one_rank", ["rank"], "") { IsDeferrable = isDeferrable }, ["rank"])
        );
        graph.Add(name, [.. after.Keys.Union(before.Keys).Select(ChangeOf)]);
        return new(graph, usesNulls: true, deletesToExchange: true);

        RowChange ChangeOf(int id) =>
            new(null, mapping, id, new($"{id}"))
            {
                Stored = before.GetValueOrDefault(id),
                Original = ByName(before.GetValueOrDefault(id)),
                Before = ByName(before.GetValueOrDefault(id)),
                After = ByName(after.GetValueOrDefault(id)),
                Wanted = after.TryGetValue(id, out object[] row) ? new TargetRow(layout, row, id, null) : null,
            };

        ConstraintValues ByName(object[] row) =>
            row is null ? null : new(columns.Zip(row, (column, value) => KeyValuePair.Create(column.Name, value)));
    }

    private static Dictionary<int, object[]> Parse(string rows) =>
        rows.Split(' ', StringSplitOptions.RemoveEmptyEntries)
            .Select(row => row.Split(':').Select(value => value == "-" ? null : (object)int.Parse(value)).ToArray())
            .ToDictionary(row => (int)row[0]);
}
