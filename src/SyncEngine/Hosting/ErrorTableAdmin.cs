using System.Text.RegularExpressions;
using SyncEngine.Binding;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>One entity in the error table, as an operator sees it.</summary>
internal sealed record EntityError(string Key, string? Reason, long Attempts, DateTime? FirstTime, DateTime? LastTime)
{
    /// <summary>It is kept if the reason is withheld from the read-only key.</summary>
    public string? Code { get; } = CodedMessage.IdIn(Reason);
}

/// <summary>Errors whose messages differ only in the values that they quote.</summary>
/// <param name="Id">Identifies the group in later requests.</param>
internal sealed record ErrorGroup(string Id, string Reason, long Count);

/// <summary>
/// Lists, groups and dismisses one domain's errors for an operator. It matches ids as text, so it works while the
/// source or the target is down.
/// </summary>
internal sealed partial class ErrorTableAdmin(DomainFiles files, ControlStoreFactory controls, TimeProvider time)
{
    /// <summary>Only this many errors are read in order to group them.</summary>
    private const int MaxGrouped = 100_000;

    /// <param name="group">The id of one group; null for all errors.</param>
    public async Task<(long Total, IReadOnlyList<EntityError> Errors)> ListAsync(
        string? group,
        int limit,
        int offset,
        CancellationToken cancel
    )
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Read, cancel);
        if (group is null)
            return (
                await control.CountErrorsAsync(cancel),
                [.. (await control.ListErrorsAsync(limit, offset, cancel)).Select(Shown)]
            );

        List<ErrorRecord> members = await MembersAsync(control, group, cancel);
        return (members.Count, [.. members.Skip(offset).Take(limit).Select(Shown)]);
    }

    /// <summary>Groups the errors by their message, the largest group first.</summary>
    public async Task<IReadOnlyList<ErrorGroup>> GroupAsync(CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Read, cancel);
        return
        [
            .. (await control.ListErrorsAsync(MaxGrouped, 0, cancel))
                .CountBy(MessagePattern)
                .Select(group => new ErrorGroup(IdOf(group.Key), group.Key, group.Value))
                .OrderByDescending(group => group.Count),
        ];
    }

    /// <summary>Removes entities from the error table, so that they are no longer retried.</summary>
    /// <param name="selectors">Null removes all.</param>
    public async Task<int> DismissAsync(IReadOnlyList<string>? selectors, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        List<string> ids = [];
        await control.ScanErrorsAsync(
            (id, _) => ids.AddRange(EntityKeyJson.IsSelected(id, selectors) ? [id] : []),
            cancel
        );
        return await RemoveAsync(control, ids, cancel);
    }

    public async Task<int> DismissGroupAsync(string group, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        List<ErrorRecord> members = await MembersAsync(control, group, cancel);
        return await RemoveAsync(control, [.. members.Select(error => error.EntityId)], cancel);
    }

    private static async Task<List<ErrorRecord>> MembersAsync(
        IControlStore control,
        string id,
        CancellationToken cancel
    )
    {
        IReadOnlyList<ErrorRecord> errors = await control.ListErrorsAsync(MaxGrouped, 0, cancel);
        return errors.GroupBy(MessagePattern).FirstOrDefault(group => IdOf(group.Key) == id)?.ToList() ?? [];
    }

    private static EntityError Shown(ErrorRecord error) =>
        new(error.EntityId, error.Message, error.Attempts, error.FirstTime, error.LastTime);

    private static string MessagePattern(ErrorRecord error) => QuotedValue().Replace(error.Message ?? "", "…");

    private static string IdOf(string pattern) => Digest.Of([pattern]);

    /// <summary>
    /// Matches the values in an error message. Servers put values in single quotes, or in double quotes after a colon.
    /// Other double quotes hold names, which are kept.
    /// </summary>
    [GeneratedRegex(
        """(?<!\w)'[^']*'|(?<=: )".*|(?<=(string|value):? )"[^"]*"|(?<==)\(.*\)|(?<![\w-])[0-9a-f]{8}-[0-9a-f-]{27}|(?<!\w|ORA-|Error )(?!\w{5}\))\d+(\.\d+)?\b""",
        RegexOptions.Singleline | RegexOptions.ExplicitCapture
    )]
    private static partial Regex QuotedValue();

    private async Task<int> RemoveAsync(IControlStore control, List<string> ids, CancellationToken cancel)
    {
        int removed = await control.ClearErrorsAsync(ids, cancel);
        if (removed == 0)
            return 0;

        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        long earlier = DismissedErrors.CountOutstanding(entries, SyncState.Of(entries)?.LastFullScanAt);
        await StateEntries.SaveAsync(
            control,
            DismissedErrors.Name,
            new DismissedErrors(earlier + removed, time.UtcNow()),
            cancel
        );
        return removed;
    }

    private Task<IControlStore> OpenAsync(ControlAccess access, CancellationToken cancel) =>
        controls.OpenAsync(files.RequireSynced(), access, cancel);
}
