namespace SyncEngine.Tests.Model.Relational;

/// <summary>A row in memory. It refers to its parent as an object, so a change of the parent's key reaches it by itself.</summary>
public sealed class BookRow(string table, int id)
{
    public string Table => table;

    public int Id { get; set; } = id;

    /// <summary>The order of a line or a parcel, the parcel of a scan, or the previous order of an order.</summary>
    public BookRow? Parent { get; set; }

    /// <summary>The unique natural key of an order or a parcel.</summary>
    public string Code { get; set; } = $"c{id}";

    /// <summary>An order's unique place in a queue, or any other row's quantity.</summary>
    public int Number { get; set; } = id;
}

/// <summary>The application's data, and the random changes to it. Every state satisfies every target's constraints.</summary>
public sealed class OrderBook
{
    public const int Poison = -1;

    private const int Orders = 60;

    private readonly Random _random;
    private readonly bool _reusesCodes;
    private readonly HashSet<int> _usedIds = [];

    /// <param name="reusesCodes">Whether a natural key may pass from one existing row to another.</param>
    public OrderBook(Random random, bool reusesCodes)
    {
        (_random, _reusesCodes) = (random, reusesCodes);
        for (int i = 0; i < Orders; i++)
            AddOrder();
    }

    public List<BookRow> Rows { get; } = [];

    /// <summary>Whether the changes include rows that every target refuses.</summary>
    public bool Poisons { get; set; }

    public bool IsPoisoned => Rows.Exists(row => row.Number == Poison);

    public void RepairPoison() => Rows.FindAll(row => row.Number == Poison).ForEach(row => row.Number = 1);

    /// <returns>What it did, in words.</returns>
    public string Change()
    {
        (BookRow order, BookRow other) = (Any("orders"), Any("orders"));
        (BookRow line, BookRow parcel, BookRow scan) = (Any("lines"), Any("parcels"), Any("scans"));
        List<(string, Action)> changes =
        [
            ($"renumber order {order.Id}", () => order.Id = NewId()),
            ($"renumber parcel {parcel.Id}", () => parcel.Id = NewId()),
            ($"recode order {order.Id}", () => order.Code = $"c{NewId()}"),
            ($"recode order {order.Id} and drop a parcel", () => RecodeAndDropChild(order)),
            ($"move line {line.Id} to {order.Id}", () => line.Parent = order),
            ($"move scan {scan.Id} to {parcel.Id}", () => scan.Parent = parcel),
            ($"move parcel {parcel.Id} to {order.Id}", () => parcel.Parent = order),
            ($"move parcel {parcel.Id} to {order.Id}, recode it and drop a scan", () =>
                RecodeAndDropChild(parcel, order)
            ),
            ($"swap the places of {order.Id} and {other.Id}", () =>
                (order.Number, other.Number) = (other.Number, order.Number)
            ),
            ($"order {order.Id} follows {other.Id}", () => order.Parent = other),
            ($"merge order {order.Id} into {other.Id}", () => Merge(order, other)),
            ($"delete order {order.Id}", () => Delete(order)),
            ($"edit line {line.Id}", () => line.Number = NewId()),
            ("add an order", AddOrder),
            ("shift the places", ShiftPlaces),
            ("renumber many orders", () => Some("orders").ForEach(row => row.Id = NewId())),
            ("deal many lines anew", () => Some("lines").ForEach(row => row.Parent = Any("orders"))),
        ];
        if (_reusesCodes)
            changes.AddRange([
                ("rotate order codes", () => RotateCodes("orders")),
                ("rotate parcel codes", () => RotateCodes("parcels")),
            ]);
        if (Poisons)
            changes.AddRange([
                ($"poison line {line.Id}", () => line.Number = Poison),
                ($"poison scan {scan.Id}", () => scan.Number = Poison),
            ]);

        (string what, Action change) = changes[_random.Next(changes.Count)];
        change();
        while (In("orders").Count < Orders - 5 || In("lines").Count < Orders / 2 || In("scans").Count < Orders / 2)
            AddOrder();
        while (In("orders").Count > Orders + 5)
            Delete(Any("orders"));
        return what;
    }

    private List<BookRow> In(string table) => Rows.FindAll(row => row.Table == table);

    private BookRow Any(string table) => _random.GetItems<BookRow>([.. In(table)], 1)[0];

    private List<BookRow> Some(string table) => [.. In(table).OrderBy(_ => _random.Next()).Take(_random.Next(2, 25))];

    /// <summary>In no order, so that a row's new owner is as often in an earlier batch as in a later one.</summary>
    private int NewId()
    {
        int id = _random.Next(1, 10_000_000);
        return _usedIds.Add(id) ? id : NewId();
    }

    private BookRow Add(string table, BookRow? parent)
    {
        Rows.Add(new(table, NewId()) { Parent = parent });
        return Rows[^1];
    }

    /// <summary>It follows the latest order, so the orders form a chain.</summary>
    private void AddOrder()
    {
        BookRow order = Add("orders", In("orders").LastOrDefault());
        Add("lines", order);
        BookRow parcel = Add("parcels", order);
        Add("scans", parcel);
        Add("scans", parcel);
    }

    private void Delete(BookRow gone)
    {
        Rows.Remove(gone);
        foreach (BookRow child in Rows.FindAll(row => row.Parent == gone))
        {
            if (child.Table == "orders")
                child.Parent = gone.Parent == gone ? null : gone.Parent;
            else
                Delete(child);
        }
    }

    private void Merge(BookRow order, BookRow into)
    {
        Rows.FindAll(row => row.Parent == order).ForEach(row => row.Parent = into);
        Delete(order);
    }

    private void RecodeAndDropChild(BookRow row, BookRow? newParent = null)
    {
        (row.Code, row.Parent) = ($"c{NewId()}", newParent ?? row.Parent);
        if (Rows.Find(child => child.Parent == row && child.Table is "parcels" or "scans") is { } child)
            Delete(child);
    }

    private void ShiftPlaces()
    {
        List<BookRow> orders = Some("orders");
        int[] places = [.. orders.Skip(1).Select(order => order.Number), NewId()];
        foreach ((BookRow order, int place) in orders.Zip(places))
            order.Number = place;
    }

    /// <summary>The children keep their codes, and so pass to the rows that take those over.</summary>
    private void RotateCodes(string table)
    {
        List<BookRow> rows = Some(table);
        Dictionary<BookRow, BookRow> successors = rows.Zip([.. rows.Skip(1), rows[0]]).ToDictionary();
        foreach ((BookRow successor, string code) in successors.Select(pair => (pair.Value, pair.Key.Code)).ToList())
            successor.Code = code;
        foreach (BookRow child in In(table == "orders" ? "parcels" : "scans"))
            child.Parent = successors.GetValueOrDefault(child.Parent, child.Parent);
    }
}
