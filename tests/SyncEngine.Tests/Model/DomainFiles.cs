namespace SyncEngine.Tests.Model;

/// <summary>The domains' files, and the SQL that gives what they now ask the target to hold.</summary>
public sealed class DomainFiles
{
    public const string First = "orders";

    /// <summary>It runs second, since it cannot delete a stray order whose lines are in a table of the first.</summary>
    public const string Second = "presents";

    private const string Common = """ "leading_column": "order_id", "overlap": "0s" """;
    private const string EverySecond = """ "schedule": "* * * * * ?" """;

    /// <summary>The value for <c>index_by</c>. Most edits of an order's status move it to another index.</summary>
    private const string Shelf = "'p' || ascii(right(status, 1)) % 3";

    private const string Polled = $$"""
        { {{Common}}, {{EverySecond}}, "tables": [
            { "file_name": "orders.sql", "changed_column": "updated_at" },
            { "table": "lines", "changed_column": "updated_at" },
            { "table": "removed", "query_type": "changes", "changed_column": "removed_at" } ] }
        """;

    private const string Logged = """
        { "leading_column": "order_id", "capture": "log", "tables": [
            { "file_name": "orders.sql", "watch": ["orders"] },
            { "table": "lines" } ] }
        """;

    private const string Gifts = $$"""
        { {{Common}}, {{EverySecond}}, "tables": [
            { "table": "gifts", "changed_column": "updated_at", "computed": { "shelf": "{{Shelf}}" } },
            { "table": "removed_gifts", "query_type": "changes", "changed_column": "removed_at" } ] }
        """;

    private readonly Sandbox _box;
    private readonly IModelTarget _target;
    private int _version;
    private string _noteColumn = "note";

    public DomainFiles(Sandbox box, Mode mode, IModelTarget target)
    {
        (_box, _target) = (box, target);
        box.Domain(First, mode.UsesLog ? Logged : Polled, target.OrdersJson(_noteColumn));
        box.Write($"domains/{First}/queries/orders.sql", Query);
    }

    public bool HasSecond { get; private set; }

    public string Expected =>
        $"""
            select order_id, status, {_noteColumn}, {Order.LinesFrom("lines")} from ({Query}) o
            union all select order_id, status, note, '' from gifts where {HasSecond}
            """;

    /// <summary>Each version marks another third of the orders, so that a refresh meets equal ones too.</summary>
    private string Query =>
        $"""
            select *, {Shelf} as shelf from (
                select order_id, case when order_id % 3 = {_version
                % 3} then status || '-v{_version}' else status end as status, note, updated_at
                from orders) o
            """;

    public void EditQuery()
    {
        _version++;
        Replace($"domains/{First}/queries/orders.sql", Query);
    }

    /// <summary>Fills the target's note from another column.</summary>
    public void EditLayout()
    {
        _noteColumn = _noteColumn == "note" ? "status" : "note";
        Replace($"domains/{First}/target.json", _target.OrdersJson(_noteColumn));
    }

    public void AddSecond()
    {
        _box.Write("draft/source.json", Gifts);
        _box.Write("draft/target.json", _target.GiftsJson);
        Directory.Move(Path.Combine(_box.Folder, "draft"), Path.Combine(_box.Folder, "domains", Second));
        HasSecond = true;
    }

    /// <summary>By a rename, so that the engine never reads half a file.</summary>
    private void Replace(string path, string text) =>
        File.Move(_box.Write("draft.tmp", text), Path.Combine(_box.Folder, path), overwrite: true);
}
