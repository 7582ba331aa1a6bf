using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>The value of one statement parameter, with the type under which it is bound.</summary>
internal readonly record struct BoundValue(object? Value, ColumnType Type)
{
    /// <summary>Binds one of the engine's own values: text, an integer or a time in UTC.</summary>
    public static BoundValue Of(object? value) =>
        new(
            value,
            value switch
            {
                long or int => ColumnType.Integer,
                DateTime => ColumnType.Instant,
                _ => ColumnType.Text,
            }
        );
}

/// <summary>The text of a SQL statement, with the values of its parameters.</summary>
internal sealed record Statement(string Text, IReadOnlyList<BoundValue> Binds)
{
    /// <summary>
    /// Whether the statement runs often enough to be prepared. Such a statement must not name a user's table, which a
    /// migration could change.
    /// </summary>
    public bool IsFrequent { get; init; }

    /// <summary>
    /// Whether the statement sets its own lock timeout. If so, <c>ExecuteAsync</c> does not retry it after that
    /// timeout.
    /// </summary>
    public bool HasOwnLockTimeout { get; init; }

    public static Statement Of(string text, params object?[] values) =>
        new(text, [.. values.Select(value => value as BoundValue? ?? BoundValue.Of(value))]);
}

/// <summary>Collects a statement's parameter values while its text is being built.</summary>
/// <param name="inline">If given, it turns each value into an expression, for a statement that takes no parameters.</param>
internal sealed class BindList(SqlDialect dialect, Func<object?, string>? inline = null)
{
    private readonly List<BoundValue> _binds = [];

    /// <returns>The placeholder to put in the statement's text.</returns>
    public string Add(object? value, ColumnType type)
    {
        if (inline is not null)
            return inline(value);

        _binds.Add(new(value, type));
        return dialect.Placeholder(_binds.Count);
    }

    public Statement For(string text) => new(text, _binds);
}
