using System.Diagnostics;
using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>While single-row transactions commit at a steady rate, a probe commits one more and polls the target until it is there.</summary>
/// <param name="updates">The statements from which the writers draw. Each takes a key from 2 to <paramref name="rows"/>.</param>
/// <param name="commitProbe">Commits a mark, and returns a test for whether the target has it.</param>
internal sealed class CommitLatency(
    NpgsqlDataSource source,
    string[] updates,
    int rows,
    Func<string, Task<Func<Task<bool>>>> commitProbe
)
{
    private const int ChangesPerSecond = 1000,
        Writers = 4;

    // Longer than one run of a stream, so that the gap between two is measured too.
    private static readonly TimeSpan Length = TimeSpan.FromSeconds(70);

    public async Task MeasureAsync(string name)
    {
        await ProbeAsync();
        var clock = Stopwatch.StartNew();
        Task<int[]> changes = Task.WhenAll(
            Enumerable
                .Range(0, Writers)
                .Select(writer => Task.Factory.StartNew(() => Change(writer, clock), TaskCreationOptions.LongRunning))
        );
        var samples = new Samples();
        name = $"{name}: commit to target, ms";
        for (; clock.Elapsed < Length; await Task.Delay(50))
            samples.Add(name, await ProbeAsync());

        Console.WriteLine($"  {(await changes).Sum() / Length.TotalSeconds:N0} changes a second");
        samples.Print();
        Samples.Judge("the 99th percentile, ms", samples.Percentile(name, 99), most: 100);
        Samples.Judge("the slowest, ms", samples.Percentile(name, 100), most: 1000);
    }

    private async Task<double> ProbeAsync()
    {
        Func<Task<bool>> hasArrived = await commitProbe($"{Guid.NewGuid():N}");
        return 1000
            * await Samples.TimeAsync(async () =>
            {
                using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(60));
                while (!await hasArrived())
                    await Task.Delay(10, timeout.Token);
            });
    }

    private int Change(int writer, Stopwatch clock)
    {
        (var random, int done) = (new Random(writer), 0);
        using NpgsqlConnection connection = source.OpenConnection();
        NpgsqlCommand[] commands = Array.ConvertAll(updates, sql => new NpgsqlCommand(sql, connection)
        {
            Parameters = { new NpgsqlParameter<long>() },
        });
        Array.ForEach(commands, command => command.Prepare());
        for (; clock.Elapsed < Length; done++)
        {
            if (TimeSpan.FromSeconds((double)done * Writers / ChangesPerSecond) - clock.Elapsed is { Ticks: > 0 } early)
                Thread.Sleep(early);
            NpgsqlCommand update = commands[random.Next(commands.Length)];
            update.Parameters[0].Value = random.NextInt64(2, rows);
            update.ExecuteNonQuery();
        }

        return done;
    }
}
