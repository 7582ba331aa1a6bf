using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>Describes a read of rows by their keys, which a driver can do in its bulk format. The alias of its relation is <c>q</c>.</summary>
internal abstract record PackedRead(IReadOnlyList<Column> Columns, int KeyCount);

/// <summary>A read by integer or UUID keys. Each row is matched to its key by the value in the row.</summary>
/// <param name="Selection">The query, up to the operator that compares the key.</param>
/// <param name="KeyAt">The position of the key among the columns.</param>
internal sealed record PackedReadByValue(string Selection, IReadOnlyList<Column> Columns, int KeyAt, LiteralKeys Keys)
    : PackedRead(Columns, Keys.All.Count);

/// <summary>A read that joins the keys to the rows. After its columns, each row has the number of its key.</summary>
/// <param name="Build">Builds the query, which ends in a condition. It takes a function that turns a parameter's value into an expression.</param>
/// <param name="PositionOf">Gives the position in the batch for a key's number.</param>
internal sealed record PackedReadByJoin(
    Func<Func<object?, string>, string> Build,
    IReadOnlyList<Column> Columns,
    int KeyCount,
    Func<long, int> PositionOf
) : PackedRead(Columns, KeyCount);
