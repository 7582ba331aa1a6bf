using SyncEngine.Sources;

namespace SyncEngine.Tests.Unit;

public sealed class IdleTurnTests
{
    [Theory]
    [InlineData(2)]
    [InlineData(30)]
    [InlineData(500)]
    public void Each_stream_has_one_turn_in_a_period_and_no_two_coincide(int streams)
    {
        TimeSpan period = new IdleTurn(0, streams).PassInterval;
        TimeSpan step = period / streams;
        TimeSpan start = TimeSpan.FromDays(3) + (step / 3);
        int[][] turns =
        [
            .. from i in Enumerable.Range(0, streams)
            select Enumerable
                .Range(0, streams)
                .Where(position =>
                    new IdleTurn(position, streams).HasCome(period, start + (step * i), start + (step * (i + 1)))
                )
                .ToArray(),
        ];

        Assert.Equal(Enumerable.Range(0, streams), turns.Select(Assert.Single).Order());
        Assert.True(period <= TimeSpan.FromSeconds(45));
    }
}
