namespace SyncEngine.Tests.Constraints;

/// <summary>Random trees with a unique rank, each followed by another that keeps, moves, drops and adds nodes.</summary>
public sealed class RandomDependentRowTests
{
    private const int Rounds = 4;
    private const int Ids = 40;

    public static TheoryData<string, string, string, int> Cases =>
        new()
        {
            { "postgres", "references nodes", "not null unique", 1 },
            { "postgres", "not null references nodes", "not null unique", 2 },
            { "postgres", "references nodes on delete cascade", "unique", 3 },
            { "postgres", "not null references nodes on delete cascade", "unique", 4 },
            { "postgres", "not null references nodes deferrable", "not null unique deferrable", 5 },
            { "postgres", "references nodes on delete set null", "not null unique deferrable", 6 },
            { "sqlite", "references nodes", "not null unique", 7 },
            { "sqlite", "not null references nodes", "not null unique", 8 },
            { "sqlite", "not null references nodes on delete cascade", "unique", 9 },
        };

    [Theory, MemberData(nameof(Cases))]
    public async Task Any_valid_state_follows_any_other_in_one_run(string target, string parent, string rank, int seed)
    {
        using CopiedTables mirror = Nodes(target, parent, rank);
        Random random = Seeded(seed);
        for (int round = 0; round < Rounds; round++)
        {
            Replant(mirror, random);
            await mirror.AssertLoads();
        }
    }

    [Theory]
    [InlineData("postgres", "references nodes on delete cascade", 10)]
    [InlineData("postgres", "references nodes on delete set null", 11)]
    [InlineData("sqlite", "not null references nodes on delete cascade", 12)]
    public async Task Where_a_delete_would_cascade_no_row_is_lost_and_every_row_that_differs_has_an_error(
        string target,
        string parent,
        int seed
    )
    {
        using CopiedTables mirror = Nodes(target, parent, "not null unique");
        Random random = Seeded(seed);
        for (int round = 0; round < Rounds; round++)
        {
            List<string> before = mirror.Target.Rows("select * from nodes");
            Replant(mirror, random);

            Outcome run = await mirror.Box.Cli("run");

            (List<string> wanted, List<string> held) = (
                mirror.Source.Rows("select * from nodes"),
                mirror.Target.Rows("select * from nodes")
            );
            List<string> failed = mirror.Source.Rows("select entity_id::json ->> 'id' from data_sync_error");
            run.Expect(failed.Count == 0 ? 0 : 3);
            Assert.Equal(wanted.Where(row => !HasFailed(row)).Order(), held.Where(row => !HasFailed(row)).Order());
            Assert.Equal(before.Where(HasFailed).Select(IdOf).Order(), held.Where(HasFailed).Select(IdOf).Order());

            bool HasFailed(string row) => failed.Contains(IdOf(row));
        }
    }

    private static string IdOf(string row) => row.Split('|')[0];

    private static Random Seeded(int seed) =>
        new(seed + (100 * int.Parse(Servers.Named("SYNCENGINE_MODEL_SEED") ?? "0")));

    private static CopiedTables Nodes(string target, string parent, string rank) =>
        new(
            target,
            "create table nodes (id integer primary key, parent integer, rank integer)",
            $"create table nodes (id integer primary key, parent integer {parent}, rank integer {rank})",
            "nodes"
        );

    private static void Replant(CopiedTables mirror, Random random)
    {
        mirror.Box.Settings["BatchSize"] = random.Next(1, Ids);
        mirror.Source.Execute($"delete from nodes; insert into nodes values {string.Join(',', Tree(random))}");
    }

    /// <summary>Its root is its own parent.</summary>
    private static IEnumerable<string> Tree(Random random)
    {
        int[] ids = [.. Enumerable.Range(1, Ids)];
        random.Shuffle(ids);
        int[] ranks = [.. Enumerable.Range(1, random.Next(Ids / 2, Ids))];
        random.Shuffle(ranks);
        return ranks.Select((rank, i) => $"({ids[i]}, {ids[random.Next(Math.Max(0, i - 4), Math.Max(1, i))]}, {rank})");
    }
}
