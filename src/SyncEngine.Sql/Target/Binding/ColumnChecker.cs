using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>A target column, and the name of the source column that fills it.</summary>
internal readonly record struct FilledColumn(Column Column, LocatedName Source);

/// <summary>
/// Checks that a target table can take the source's rows: that the types convert, the required columns are filled, and
/// the key is unique.
/// </summary>
internal sealed class ColumnChecker(
    SqlDatabase database,
    TargetContext binding,
    ConstraintCache constraints,
    TargetTable target,
    TableInfo table
)
{
    private readonly Problems _problems = binding.Problems;

    public void RequireUniqueIndex(Column[] key)
    {
        bool upserts = target.Write == WriteMode.Upsert;
        bool isUnique = table.Indexes.Any(index =>
            index.IsUnique && index.Columns.ToHashSet().SetEquals(key.Select(column => column.Name))
        );
        if (isUnique || (table.IsView && !upserts))
            return;

        _problems.Add(
            new(
                upserts && database.Dialect.Capabilities.UpsertNeedsUniqueIndex ? Severity.Error : Severity.Warning,
                MessageCode.NoUniqueIndex,
                target.PrimaryKey[0].Place,
                $"{table.Name} has no unique index on exactly ({string.Join(", ", key.Select(column => column.Name))}) that is not DEFERRABLE.",
                table.IsView
                    ? "For a view, set \"write\": \"update_then_insert\"."
                    : $"Name the table's own key, or run: CREATE UNIQUE INDEX {database.Quote(GeneratedNames.Of(database.Dialect, table.Name, "_sync_key"))} ON {table.Sql} ({database.Dialect.List(key)});"
            )
        );
    }

    public async Task CheckAsync(
        SourceTable source,
        List<FilledColumn> filled,
        Column[] key,
        ComputedColumns expressions,
        CancellationToken cancel
    )
    {
        await CheckFilledAsync(source, filled, expressions);
        CheckMasked(source, filled, key);
        IEnumerable<Column> supplied = filled
            .Select(pair => pair.Column)
            .Concat(expressions.OnInsert.Select(computed => computed.Column));
        await CheckUnfilledAsync(source, key, [.. supplied], cancel);
        WarnOfZone(source, filled);
        WarnOfSourceZone(source, filled);
    }

    /// <summary>Finds the column that marks a deleted row. Returns null if it reported an error.</summary>
    public Column? FindDeletedColumn(LocatedName name, List<FilledColumn> filled, ComputedColumns expressions)
    {
        Column? column = Problems.Matches(name.Text, table.Columns, known => known.Name).FirstOrDefault();
        string? flaw =
            column is null ? "does not exist"
            : column.IsGenerated || expressions.Has(column) || filled.Exists(pair => pair.Column == column)
                ? "is filled with other values"
            : !column.IsNullable || column.Type.IsNumber || !ValueCoercion.IsPossible(ColumnType.Instant, column.Type)
                ? "cannot hold both a time and NULL"
            : null;
        if (flaw is not null)
            _problems.Error(
                MessageCode.ColumnMismatch,
                name.Place,
                $"{table.Name}.{name} is to mark deleted rows, but it {flaw}.",
                "Give the table a nullable timestamp column of its own for that, and name it in \"deleted_column\"."
            );
        return flaw is null ? column : null;
    }

    private async Task CheckFilledAsync(SourceTable source, List<FilledColumn> filled, ComputedColumns expressions)
    {
        foreach ((Column column, LocatedName from) in filled)
        {
            await binding.RequireColumnAsync(source, from);
            bool isComputed = column.IsGenerated || expressions.Has(column);
            if (isComputed || filled.Count(pair => pair.Column == column) > 1)
                _problems.Error(
                    MessageCode.ColumnMismatch,
                    from.Place,
                    $"{table.Name}.{column.Name} is {(isComputed ? "computed by the database" : "mapped twice")}.",
                    "Remove this mapping."
                );

            // A transform may change a column's type. In that case only the values can be checked, when they are
            // written.
            ColumnType type = source.TypeOf(from.Text);
            if (!ValueCoercion.IsPossible(type, column.Type) && !binding.Domain.Transforms.Mentions(from.Text))
                _problems.Error(
                    MessageCode.ColumnMismatch,
                    from.Place,
                    $"{source.Name}.{from} is {type.Name}, which cannot convert to {column.Type.Name} for {table.Name}.{column.Name}.",
                    "Convert it in a query or a transform."
                );
        }
    }

    private void CheckMasked(SourceTable source, List<FilledColumn> filled, Column[] key)
    {
        foreach ((Column column, LocatedName from) in filled)
        {
            if (source.Masker?.KindOf(from.Text) is not { } kind)
                continue;

            string name = $"In the target, {table.Name}.{column.Name}";
            if (key.Contains(column))
                MaskChecker.ReportKey(from.Place, name, _problems);
            else if (kind == MaskKind.Null && !column.IsNullable && !binding.Domain.Transforms.Mentions(from.Text))
                _problems.Error(
                    MessageCode.InvalidMask,
                    from.Place,
                    $"{name} is NOT NULL, and its mask is \"null\".",
                    "Let the column be NULL there, or use the mask \"hash\"."
                );
            else
                MaskChecker.Fits(kind, name, column.Type, from.Place, _problems);
        }
    }

    private async Task CheckUnfilledAsync(SourceTable source, Column[] key, Column[] supplied, CancellationToken cancel)
    {
        foreach (Column column in table.Columns.Except(supplied))
        {
            bool isKey = key.Contains(column);
            bool isRequired = isKey || column is { IsNullable: false, HasDefault: false, IsGenerated: false };
            if (!isRequired || (target.Columns is null && await binding.SuppliesAsync(source, column.Name)))
                continue;

            string lack =
                $"{table.Name}.{column.Name} is {(isKey ? "part of the key" : "required")}, but no column of {source.Name} fills it.";
            if (!isKey && await FindFillingTriggerAsync(cancel) is { } trigger)
                _problems.Warn(
                    MessageCode.ColumnLeftToTrigger,
                    target.Place,
                    $"{lack} It is left to the trigger {trigger}.",
                    "If that does not fill it, map it or give it \"expressions\"."
                );
            else
                _problems.Error(
                    MessageCode.ColumnMismatch,
                    target.Place,
                    lack,
                    "Map it under \"columns\", add it in a query or a transform, or give it a default."
                );
        }
    }

    private async Task<string?> FindFillingTriggerAsync(CancellationToken cancel)
    {
        var triggers = await database.WithSessionAsync(
            own => constraints.ListTriggersAsync(own, table, cancel),
            cancel
        );
        return triggers.Find(trigger => trigger.PrecedesInsert).Name;
    }

    /// <summary>
    /// Warns if times with no zone are converted to instants with one fixed offset. That offset is wrong for half the
    /// year under daylight saving time, and a comparison would not show it.
    /// </summary>
    private void WarnOfSourceZone(SourceTable source, List<FilledColumn> filled)
    {
        static ValueKind KindOf(ColumnType type) => (type.Element ?? type).Kind;
        (Column? instant, LocatedName? local) = filled.Find(pair =>
            KindOf(pair.Column.Type) == ValueKind.Instant
            && KindOf(source.TypeOf(pair.Source.Text)) is ValueKind.Timestamp or ValueKind.Date
        );
        if (instant is null || !binding.ZoneIsPresentOffset)
            return;

        _problems.Add(
            new(
                Severity.Warning,
                MessageCode.TimeZoneUnknown,
                source.Entry.Place,
                $"{source.Name}.{local} has no zone, and {table.Name}.{instant.Name} holds instants. With no \"time_zone\", the source's "
                    + "offset from UTC today is used for every date, which is wrong across a change to or from daylight saving time.",
                "Set \"time_zone\" in source.json, as in \"America/Vancouver\" or \"UTC\"."
            )
            {
                ShowsInRuns = true,
            }
        );
    }

    private void WarnOfZone(SourceTable source, List<FilledColumn> filled)
    {
        Column? zoneless = table.Columns.FirstOrDefault(column =>
            column.Type.Kind == ValueKind.Timestamp && DependsOnZone(column)
        );
        if (zoneless is not null && database.Session.TimeZone is null)
            _problems.Warn(
                MessageCode.TimeZoneUnknown,
                target.Place,
                $"{table.Name}.{zoneless.Name} has no zone, and is taken to be in UTC.",
                $"Say which zone it is in with Sync:Connections:{database.Name}:TimeZone, as in \"America/Vancouver\" or \"UTC\"."
            );

        // A column that no source column fills gets its time from a default, a trigger or an expression, which use the
        // session's zone.
        bool DependsOnZone(Column column) =>
            filled.Find(pair => pair.Column == column).Source is { } from
                ? source.TypeOf(from.Text).Kind == ValueKind.Instant
                : database.Dialect.Capabilities.SetsSessionZone;
    }
}
