using SyncEngine.Catalog;
using SyncEngine.Postgres;
using SyncEngine.Postgres.LogCapture;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

/// <summary>The table is <c>lines</c>, with the primary key <c>line_id</c>. Its deletes have to carry <c>order_id</c>.</summary>
public sealed class ReplicaIdentityCheckerTests
{
    private const string Full = "Run: ALTER TABLE lines REPLICA IDENTITY FULL;";
    private const string Index = "ON lines (\"line_id\", \"order_id\"); ALTER TABLE lines REPLICA IDENTITY USING INDEX";
    private const string NotNull = "Make order_id NOT NULL";

    [Theory]
    [InlineData("order_id", "")]
    [InlineData("line_id order_id", "")]
    [InlineData("line_id order_id twice", "stored")]
    [InlineData("line_id order_id twice", "v18 stored")]
    [InlineData("line_id order_id twice", "v18 stored external publishes-generated")]
    [InlineData("", "partitioned")]
    public void A_table_whose_identity_has_the_needed_column_passes(string identity, string traits) =>
        Assert.Null(Check(identity, traits));

    [Theory]
    [InlineData("", Full)]
    [InlineData("nullable", Full)]
    [InlineData("keyless", Full)]
    [InlineData("stored", Index)]
    [InlineData("stored nullable", Full)]
    [InlineData("stored keyless", Full)]
    [InlineData("stored nullable shared", NotNull)]
    [InlineData("stored nullable external", NotNull)]
    [InlineData("virtual", Index)]
    [InlineData("virtual nullable", NotNull)]
    [InlineData("virtual keyless", "Give it a primary key that is not DEFERRABLE")]
    [InlineData("virtual deferrable", "Give it a primary key that is not DEFERRABLE")]
    [InlineData("list-lacks-other", Index)]
    [InlineData("list-lacks-link", "column list lacks order_id")]
    public void The_advice_keeps_the_applications_updates_working(string traits, string advice)
    {
        bool hasIdentity = !traits.Contains("keyless") && !traits.Contains("deferrable");
        CaptureProblem flaw = Check(hasIdentity ? "line_id" : "", $"v18 {traits}")!;

        Assert.Contains("lines lacks order_id", flaw.Message);
        Assert.Contains(advice, flaw.Fix);
        Assert.Equal(!hasIdentity, flaw.BreaksUpdates);
    }

    [Theory]
    [InlineData("v18 virtual")]
    [InlineData("v18 stored external")]
    public void An_unpublished_generated_column_in_the_identity_breaks_updates_from_version_18(string traits)
    {
        CaptureProblem flaw = Check("line_id order_id twice", traits)!;

        Assert.Contains("generated column twice", flaw.Message);
        Assert.Contains(Index, flaw.Fix);
        Assert.True(flaw.BreaksUpdates);
    }

    [Theory]
    [InlineData("computed-link", "lines.order_id, which is computed", false)]
    [InlineData("foreign", "is a foreign table", false)]
    [InlineData("view", "a view or unlogged", false)]
    [InlineData("unlogged", "a view or unlogged", false)]
    [InlineData("partitioned keyless", "has no primary key", false)]
    [InlineData("partitioned deferrable", "is deferrable", true)]
    public void Some_flaws_remain_under_a_full_identity(string traits, string message, bool concernsOnlyNewPartitions)
    {
        CaptureProblem flaw = Check("line_id order_id", traits)!;

        Assert.Contains(message, flaw.Message);
        Assert.Equal(concernsOnlyNewPartitions, flaw.ConcernsOnlyNewPartitions);
    }

    /// <param name="traits">Words for the ways in which the table, the publication and the server differ from the plain case.</param>
    private static CaptureProblem? Check(string identity, string traits)
    {
        Column link = new("order_id", ColumnType.Integer)
        {
            IsNullable = Is("nullable"),
            IsGenerated = Is("computed-link"),
        };
        Column[] columns = [new("line_id", ColumnType.Integer), link, new("twice", ColumnType.Integer)];
        var table = new TableInfo("public", "lines", "public.lines", columns)
        {
            Indexes = Is("keyless") ? [] : [new(["line_id"], IsUnique: !Is("deferrable"), IsPrimary: true)],
        };
        var part = new CapturedTable
        {
            Id = "1",
            Sql = "public.lines",
            Name = "lines",
            FullName = "public.lines",
            Kind =
                Is("partitioned") ? "p"
                : Is("foreign") ? "f"
                : Is("view") ? "v"
                : "r",
            IsPartition = false,
            IsLogged = !Is("unlogged"),
            IsOwned = true,
            IsEmpty = false,
            Identity = identity.Split(' ', StringSplitOptions.RemoveEmptyEntries),
            Stored = Is("stored") ? ["twice"] : [],
            Virtual = Is("virtual") ? ["twice"] : [],
            IsFiltered = false,
            IsShared = Is("shared"),
            Unlisted =
                Is("list-lacks-link") ? ["order_id"]
                : Is("list-lacks-other") ? ["twice"]
                : null,
        };
        var server = new LogServerInfo(
            Version: Is("v18") ? 180000 : 150000,
            WalLevel: "logical",
            Encoding: "UTF8",
            IsReplica: false,
            IsReadOnly: false,
            Role: "sync",
            MayRead: true,
            HasFreeSlot: true,
            HasOwnSlot: false,
            HasOtherReaders: false,
            CountsAsStandby: false,
            MayPublish: true,
            PublishesAll: true,
            PublishesViaRoot: false,
            PublishesGenerated: Is("publishes-generated"),
            IsRds: false,
            SenderTimeoutMs: 60000
        );
        return new ReplicaIdentityChecker(server, ownsPublication: !Is("external"), new PostgresDialect()).Check(
            table,
            part,
            [link],
            [link]
        );

        bool Is(string trait) => traits.Split(' ').Contains(trait);
    }
}
