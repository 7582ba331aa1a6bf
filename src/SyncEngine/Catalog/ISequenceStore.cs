namespace SyncEngine.Catalog;

/// <summary>A sequence, as the catalog describes it.</summary>
/// <param name="IsOwned">Whether it belongs to a column, as that of an identity or a <c>serial</c> does.</param>
internal sealed record Sequence(TableName Name, string Sql, long Increment, bool IsOwned, bool IsReadable, bool Cycles);

/// <summary>The position of a sequence.</summary>
/// <param name="IsCalled">Whether <paramref name="Last"/> has been given out. If not, it is the next value.</param>
internal readonly record struct SequenceValue(long Last, bool IsCalled)
{
    public Int128 Next(long increment) => (Int128)Last + (IsCalled ? increment : 0);
}

/// <summary>Reads and sets the sequences of a database.</summary>
internal interface ISequenceStore
{
    Task<IReadOnlyList<Sequence>> ListAsync(CancellationToken cancel);

    /// <returns>One value for each sequence, in order.</returns>
    Task<IReadOnlyList<SequenceValue>> ReadAsync(IReadOnlyList<Sequence> sequences, CancellationToken cancel);

    Task SetAsync(Sequence sequence, SequenceValue value, CancellationToken cancel);
}
