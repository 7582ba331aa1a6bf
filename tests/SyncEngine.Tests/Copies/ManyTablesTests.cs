namespace SyncEngine.Tests.Copies;

public sealed class ManyTablesTests
{
    [Fact]
    public async Task A_run_reads_the_catalogs_as_often_for_twelve_tables_as_for_three() =>
        Assert.Equal(await CountCatalogReads(3), await CountCatalogReads(12));

    private static async Task<int> CountCatalogReads(int tables)
    {
        using Copy copy = await Copy.Of([.. Enumerable.Range(1, tables).Select(n => $"t{n}")]);
        int reads = 0;
        TcpProxy[] proxies = [new(copy.Box, "source"), new(copy.Box, "target")];
        await copy.Box.Run();
        foreach (TcpProxy proxy in proxies)
            proxy.OnSend = piece =>
            {
                if (piece.Contains("pg_index") || piece.Contains("pg_control_system"))
                    Interlocked.Increment(ref reads);
                return Task.FromResult(Wire.Pass);
            };
        await copy.Box.Run();
        Assert.NotEqual(0, reads);
        return reads;
    }
}
