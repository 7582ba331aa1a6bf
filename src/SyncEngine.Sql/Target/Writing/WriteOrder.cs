namespace SyncEngine.Sql.Target.Writing;

/// <summary>The order in which a transaction runs its deletes, updates and inserts.</summary>
[Flags]
internal enum WriteOrder
{
    /// <summary>
    /// Deletes stale rows first, which frees the unique values that new rows may need. <see cref="DeletesLast"/> is
    /// used instead if a delete would cascade.
    /// </summary>
    DeletesFirst = 0,

    /// <summary>Updates first, so that a row moves to its new parent before the old parent is deleted.</summary>
    DeletesLast = 1,

    /// <summary>
    /// Orders single rows by the constraints. A cycle is broken by setting a column to NULL for a moment.
    /// </summary>
    RowByRow = 2,

    /// <summary>With <see cref="RowByRow"/>: child rows let go of a value while it passes from one parent to another.</summary>
    ReleasingChildren = 4,

    /// <summary>With <see cref="RowByRow"/>: for a target that refuses a temporary NULL.</summary>
    WithoutNulls = 8,
}

/// <summary>Chooses the order to try after a row-by-row write has failed.</summary>
internal static class RowByRowOrders
{
    /// <summary>The orders that touch the fewest rows come first.</summary>
    private static readonly WriteOrder[] All =
    [
        WriteOrder.RowByRow,
        WriteOrder.RowByRow | WriteOrder.ReleasingChildren,
        WriteOrder.RowByRow | WriteOrder.WithoutNulls,
        WriteOrder.RowByRow | WriteOrder.WithoutNulls | WriteOrder.ReleasingChildren,
    ];

    /// <param name="usedNulls">Whether the failed write set a column to NULL.</param>
    /// <param name="hasHandover">Whether a value passes from one parent row to another.</param>
    /// <returns>Null if no later order would write the rows differently.</returns>
    public static WriteOrder? After(WriteOrder failed, bool usedNulls, bool hasHandover) =>
        All.Where(order =>
                order > failed
                && (hasHandover || !order.HasFlag(WriteOrder.ReleasingChildren))
                && (usedNulls || order.HasFlag(WriteOrder.WithoutNulls) == failed.HasFlag(WriteOrder.WithoutNulls))
            )
            .Cast<WriteOrder?>()
            .FirstOrDefault();
}
