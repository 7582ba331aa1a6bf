using System.Text;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Postgres.LogCapture.Sharing;
using SyncEngine.Sources;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Source;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Decides which tables a domain's log capture watches. Before anything is published, it checks that the log will carry
/// the columns that lead to keys, and that publishing a table will not make the application's statements fail.
/// </summary>
internal sealed class LogBinder(
    PostgresDatabase database,
    ReplicationSlot slot,
    SourceDefinition source,
    PublicationPlan plan,
    Problems problems,
    CancellationToken cancel
)
{
    private readonly ReplicaIdentityChecker _identityChecker = new(plan.Server, plan.IsOwn, database.Dialect);

    /// <summary>The tables that pass the checks, but that the engine may not add to the publication itself.</summary>
    private readonly List<(RowKeyResolver KeyResolver, CapturedTable Part)> _unpublished = [];

    /// <summary>The tables that can be published only once their replica identity is corrected.</summary>
    private readonly List<CapturedTable> _flawed = [];

    public static async Task<IChangeLog?> BindAsync(
        PostgresDatabase database,
        Domain domain,
        IReadOnlyList<IEntitySource> pipelines,
        Problems problems,
        CancellationToken cancel
    )
    {
        int errors = problems.ErrorCount;
        SourceDefinition source = domain.Source!;
        bool isShared = database.Slots.IsShared;
        var own = new ReplicationSlot(database, database.Slots.OwnName(domain.Name));
        ReplicationSlot slot = isShared ? new(database, database.Slots.SharedName(source.Publication?.Text)) : own;
        string publication = source.Publication?.Text ?? slot.Name;
        LogServerInfo server = await LogServerInfo.ReadAsync(
            database,
            slot.Name,
            publication,
            isShared ? own.Name : null,
            cancel
        );
        server.Check(source.Place, problems);
        if (source.Publication?.Text == own.Name || source.Publication?.Text == database.Slots.SharedName(null))
            problems.Error(
                MessageCode.InvalidSetting,
                source.Publication.Place,
                "That is the name of the engine's own publication.",
                "Remove the setting, or name another."
            );

        if (source.Publication is { } given && !CanBeSent(given.Text, server))
            problems.Error(
                MessageCode.InvalidSetting,
                given.Place,
                "The log cannot be asked for a publication of this name.",
                "Use one with only ASCII letters, digits and underscores."
            );

        var plan = new PublicationPlan(pipelines)
        {
            Server = server,
            Publication = publication,
            IsOwn = source.Publication is null,
        };
        if (server.Warning is { } warning)
            plan.Warnings.Add(warning);
        await new LogBinder(database, slot, source, plan, problems, cancel).FillPlanAsync();
        if (problems.ErrorCount > errors)
            return null;
        if (!isShared)
            return new OwnChangeLog(database, own, plan, token =>
                new SharedSlotAdmin(database).UnsubscribeAsync(domain.Name, token)
            );

        return new SharedChangeLog(
            new(database, slot.Name, source.Publication?.Text, server),
            domain.Name,
            plan,
            server.HasOwnSlot ? (own, await BindFormerAsync(database, own, plan, cancel)) : null
        );
    }

    /// <summary>Binds the own slot of a domain that is moving to a shared one.</summary>
    private static async Task<OwnChangeLog> BindFormerAsync(
        PostgresDatabase database,
        ReplicationSlot own,
        PublicationPlan shared,
        CancellationToken cancel
    )
    {
        string publication = shared.IsOwn ? own.Name : shared.Publication;
        LogServerInfo server = await LogServerInfo.ReadAsync(database, own.Name, publication, ownSlot: null, cancel);
        return new(database, own, shared.For(publication, server), beforeCreating: null);
    }

    /// <summary>
    /// Whether Npgsql can request a publication of this name. It does not escape quotes in the name, and does not
    /// convert the name for a database that is not UTF-8.
    /// </summary>
    private static bool CanBeSent(string name, LogServerInfo server) =>
        !name.AsSpan().ContainsAny('"', '\'') && (server.Encoding == "UTF8" || Ascii.IsValid(name));

    /// <summary>Whether the domain goes on if the log cannot follow the table, because the domain's files do not list it.</summary>
    private static bool IsOptional(RowKeyResolver keyResolver) =>
        keyResolver.IsInferred || keyResolver.Entry.Entry.Discovered is not null;

    private async Task FillPlanAsync()
    {
        int errors = problems.ErrorCount;
        ILookup<string, LogWatch> candidates = plan.Candidates.ToLookup(watch => watch.KeyResolver.Table.Id);
        ILookup<string, CapturedTable> captured = await CapturedTable.ListAsync(
            database,
            [.. candidates.Select(onTable => onTable.Key)],
            plan.Publication,
            cancel
        );
        foreach (IGrouping<string, LogWatch> onTable in candidates)
        {
            List<CapturedTable> parts = [.. captured[onTable.Key]];
            List<Column> wanted =
            [
                .. onTable.SelectMany(item => item.KeyResolver.Columns).DistinctBy(item => item.Name),
            ];
            foreach ((RowKeyResolver keyResolver, int pipeline) in onTable)
                Bind(keyResolver, pipeline, parts, wanted);
        }

        await ReportUnpublishedAsync();
        plan.LeaveOutUnwatched();
        if (plan.StopReason is null)
            await plan.CheckEntriesAsync(source, problems, cancel);
        if (plan is { Watches: [], StopReason: null } && problems.ErrorCount == errors)
            problems.Error(
                MessageCode.NothingToWatch,
                source.Place,
                "Log capture has no table to watch.",
                $"{(source.Discovery is null ? "Name a query's tables in \"watch\"" : "Remove \"capture\"")}. {plan.Obstacles.Values.FirstOrDefault()}"
            );
    }

    private void Bind(RowKeyResolver keyResolver, int pipeline, List<CapturedTable> parts, List<Column> wanted)
    {
        List<CaptureProblem> flaws = [.. parts.Select(Check).OfType<CaptureProblem>()];

        // A flaw that affects only future partitions is accepted, with a warning, for a table that the domain's files
        // name. A table that the engine has found by itself is not worth that risk to the application.
        CaptureProblem? risk = IsOptional(keyResolver) ? null : flaws.Find(flaw => flaw.ConcernsOnlyNewPartitions);
        if (risk is not null)
            flaws.RemoveAll(flaw => flaw.ConcernsOnlyNewPartitions);

        List<CaptureProblem> tolerated = flaws.FindAll(flaw =>
            source.Discovery is null && IsTolerable(flaw, parts, flaws)
        );
        if (flaws.Except(tolerated).ToList() is [_, ..] blocking)
        {
            blocking.ForEach(flaw => Report(keyResolver, flaw));
            plan.Harmful.UnionWith(
                blocking
                    .Where(flaw => flaw.BreaksUpdates)
                    .Select(flaw => (flaw.Part.IsPartition ? parts[0] : flaw.Part).Id)
            );
            if (!IsOptional(keyResolver) && parts[0] is { Kind: "r" or "p", IsLogged: true, Published: null } table)
                _flawed.Add(table);
            return;
        }

        List<CapturedTable> unfollowed = [.. tolerated.Select(flaw => flaw.Part).Where(part => !part.IsPartition)];
        var watch = new PublishedWatch(keyResolver, pipeline, [.. parts.Except(unfollowed)])
        {
            Unfollowed = unfollowed.ConvertAll(part => part.FullName),
            RelevantColumns =
                source.RowSecurity != RowSecurity.Filter && plan.ReadsOnlyItsColumns(pipeline)
                    ? keyResolver.ReadColumns
                    : null,
        };
        if (!IsPublishable(watch))
            return;

        plan.Watches.Add(watch);
        plan.Warnings.AddRange(
            tolerated
                .Append(risk)
                .OfType<CaptureProblem>()
                .Select(flaw => new CodedMessage(MessageCode.ReplicaIdentity, WarningOf(flaw)))
                .Except(plan.Warnings)
        );

        CaptureProblem? Check(CapturedTable part) =>
            _identityChecker.Check(keyResolver.Table, part, keyResolver.Columns, wanted);
    }

    private static string WarningOf(CaptureProblem flaw) =>
        flaw switch
        {
            { ConcernsOnlyNewPartitions: true } => flaw.ToString(),
            { Part.IsPartition: false } => $"{flaw.Message} Its changes are not seen until then. {flaw.Fix}",
            { BreaksUpdates: true } =>
                $"{flaw.Message} The application cannot update it or delete from it until then. {flaw.Fix}",
            _ => $"{flaw.Message} Until then, each update or delete there has every entity compared. {flaw.Fix}",
        };

    /// <summary>
    /// Whether a flaw gets only a warning. A flaw in a new partition or inheriting table must not stop a domain that is
    /// already running, whereas a flaw in the watched table itself does.
    /// </summary>
    private static bool IsTolerable(CaptureProblem flaw, List<CapturedTable> parts, List<CaptureProblem> flaws)
    {
        CapturedTable part = flaw.Part;
        bool isRunning = parts.Exists(other => other.Published is not null);
        if (part == parts[0] || !part.IsPartition)
            return part != parts[0] && isRunning;

        bool hasSoundSibling = parts.Except(flaws.Select(other => other.Part)).Any(other => other.HoldsRows);
        bool isOnlyIdentity = part is { Kind: "r", IsLogged: true };
        return isOnlyIdentity
            && hasSoundSibling
            && (part.Published is not null || (part.IsEmpty && !flaw.BreaksUpdates));
    }

    private void Report(RowKeyResolver keyResolver, CaptureProblem flaw)
    {
        bool mayUnpublish = plan is { IsOwn: true, Server.MayPublish: true };
        if (IsOptional(keyResolver))
            plan.Obstacles.TryAdd(keyResolver.Table.FullName, flaw.ToString());
        else if (mayUnpublish && flaw is { BreaksUpdates: true, Part.Published: not null })
            plan.StopReason ??= $"{flaw.Message} A run takes it out of the publication, and stops. {flaw.Fix}";
        else
            problems.Error(MessageCode.ReplicaIdentity, keyResolver.Place, flaw.Message, flaw.Fix);
    }

    /// <summary>
    /// Whether the publication already carries the watch's tables in full, or the engine may add them.
    /// </summary>
    private bool IsPublishable(PublishedWatch watch)
    {
        RowKeyResolver keyResolver = watch.KeyResolver;
        if (!plan.IsOwn && FindOmission(watch) is { } omission)
        {
            Report(keyResolver, omission);
            return false;
        }

        bool hasAllLeaves = watch.Parts.All(part => !part.HoldsRows || part.Published is not null);
        bool mayAdd = plan is { IsOwn: true, Server: { MayPublish: true, IsReadOnly: false } };
        List<CapturedTable> missing =
        [
            .. watch.Members.Where(part =>
                part.HoldsRows ? part.Published is null : !hasAllLeaves || plan.Server.PublishesAll is null
            ),
        ];
        if (missing.TrueForAll(part => mayAdd && part.IsOwned))
            return true;

        _unpublished.AddRange(missing.Select(part => (keyResolver, part)));
        return false;
    }

    /// <summary>
    /// Finds rows, columns or truncations of a watched table that a user-supplied publication leaves out.
    /// </summary>
    private CaptureProblem? FindOmission(PublishedWatch watch)
    {
        string publication = database.Quote(plan.Publication);
        CapturedTable? partition = watch.Parts.FirstOrDefault(part => part.IsPartition);
        if (plan.Server.PublishesViaRoot == true && partition is not null)
            return new(
                partition,
                $"The publication {plan.Publication} gives a partition's changes as its table's, and so not its truncation.",
                "Have a publication made without publish_via_partition_root."
            );

        return (
            from part in watch.Parts
            where part.Published is not null
            where part.IsFiltered || watch.KeyResolver.Columns.Any(column => !part.Published!.Contains(column.Name))
            select new CaptureProblem(
                part,
                $"The publication {publication} leaves out rows of {part.Name}, or a column that leads to its entities.",
                "Have a publication made with no row filter and no column list."
            )
        ).FirstOrDefault();
    }

    /// <summary>
    /// Reports what the publication lacks, with the statement for a table's owner to run. The engine does not ask to
    /// become the owner, because that is a far greater privilege than reading needs.
    /// </summary>
    private async Task ReportUnpublishedAsync()
    {
        if (source.Publication is { } given && plan.Server.PublishesAll == false)
            problems.Error(
                MessageCode.PublicationIncomplete,
                given.Place,
                $"The publication {given} lacks inserts, updates, deletes or truncations.",
                "Have a publication made with the default \"publish\" option."
            );
        if (_unpublished.Count == 0)
            return;

        // Publishing a table before its replica identity is corrected could make the application's updates fail.
        string order = _flawed.Count > 0 ? "First correct the replica identities that are reported. " : "";
        string fix =
            order
            + await new PublicationAdvisor(database, slot, plan).AdviseAsync(
                [.. _unpublished.Select(item => item.Part), .. _flawed],
                cancel
            );
        foreach (
            (RowKeyResolver keyResolver, CapturedTable _) in _unpublished.Where(item => IsOptional(item.KeyResolver))
        )
            plan.Obstacles.TryAdd(keyResolver.Table.FullName, $"It is not published. {fix}");

        List<string> declared =
        [
            .. from item in _unpublished where !IsOptional(item.KeyResolver) select item.Part.Name,
        ];
        if (declared.Count == 0 && plan.Watches.Count > 0)
            return;

        string names = declared.Count == 0 ? "the tables" : string.Join(", ", declared.Distinct());
        string message =
            plan.IsOwn ? $"The role {(plan.Server.IsReadOnly ? "is read-only, so it " : "")}cannot publish {names}."
            : plan.Server.PublishesAll is null ? $"There is no publication {plan.Publication}."
            : $"The publication {plan.Publication} lacks {names}.";
        problems.Add(
            new(
                Severity.MissingRight,
                MessageCode.MissingPrivilege,
                source.Publication?.Place ?? source.Place,
                message,
                fix
            )
        );
    }
}
