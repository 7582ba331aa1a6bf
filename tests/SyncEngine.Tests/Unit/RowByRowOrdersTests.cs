using SyncEngine.Sql.Target.Writing;

namespace SyncEngine.Tests.Unit;

public sealed class RowByRowOrdersTests
{
    [Theory]
    [InlineData(false, false, "")]
    [InlineData(true, false, "WithoutNulls")]
    [InlineData(false, true, "ReleasingChildren")]
    [InlineData(true, true, "ReleasingChildren; WithoutNulls; ReleasingChildren, WithoutNulls")]
    public void Each_order_that_would_write_differently_is_tried_once(bool usesNulls, bool hasHandover, string expected)
    {
        List<WriteOrder> tried = [];
        WriteOrder order = WriteOrder.RowByRow;
        while (
            RowByRowOrders.After(order, usesNulls && !order.HasFlag(WriteOrder.WithoutNulls), hasHandover) is { } next
        )
            tried.Add((order = next) & ~WriteOrder.RowByRow);
        Assert.Equal(expected, string.Join("; ", tried));
    }
}
