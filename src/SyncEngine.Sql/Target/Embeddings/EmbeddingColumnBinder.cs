using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Embeddings;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Binding;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Embeddings;

/// <summary>The two columns of one embedding in a table.</summary>
internal sealed record EmbeddingColumns(Embedder Embedder, Column Vector, Column Hash);

/// <summary>Plans and checks the columns in which one table stores vectors and their hashes.</summary>
internal sealed class EmbeddingColumnBinder(SqlDatabase database, IReadOnlyList<Embedder> embedders, Problems problems)
{
    private const int HashLength = 32;

    private static readonly ColumnType Numbers = new(ValueKind.Array, "real[]")
    {
        Element = new(ValueKind.Single, "real"),
    };

    /// <summary>Returns the columns that the table needs, and adds the DDL that their type needs first.</summary>
    /// <param name="table">Null if it does not exist yet.</param>
    public async Task<List<Column>> PlanAsync(TableInfo? table, CancellationToken cancel)
    {
        string? type = null;
        bool lacksVector = embedders.Any(embedder => Find(table, embedder.Definition.Name.Text) is null);
        if (
            lacksVector
            && database.Dialect.Ddl.VectorType is { } query
            && await database.QueryAsync<(string Type, string? Setup)>(query, cancel) is [var found]
        )
        {
            type = found.Type;
            problems.AddDdl(found.Setup is null ? [] : new[] { found.Setup });
        }

        return
        [
            .. embedders.SelectMany(embedder =>
                new Column[]
                {
                    new(embedder.Definition.Name.Text, Numbers)
                    {
                        DeclaredAs = type is null
                            ? null
                            : FormattableString.Invariant($"{type}({embedder.Dimensions})"),
                    },
                    new(embedder.Definition.HashName, ColumnType.Text with { Length = HashLength }),
                }
            ),
        ];
    }

    /// <summary>Finds each embedding's columns, and adds them to the filled ones.</summary>
    /// <param name="isComputed">Whether an expression fills a column.</param>
    public List<EmbeddingColumns> Bind(
        TableInfo table,
        List<FilledColumn> filled,
        Column[] insertOnly,
        Func<Column, bool> isComputed
    )
    {
        List<EmbeddingColumns> bound = [];
        foreach (Embedder embedder in embedders)
        {
            LocatedName name = embedder.Definition.Name;
            Column? vector = Require(name, type => FlawOfVector(type, embedder.Dimensions));
            Column? hash = Require(name with { Text = embedder.Definition.HashName }, FlawOfHash);
            if (vector is not null && hash is not null)
                bound.Add(new(embedder, vector, hash));
        }

        return bound;

        Column? Require(LocatedName name, Func<ColumnType, string?> flawOf)
        {
            Column? column = Find(table, name.Text);
            string? flaw =
                column is null ? "does not exist"
                : column.IsGenerated || isComputed(column) || filled.Exists(pair => pair.Column == column)
                    ? "is filled with other values"
                : column.IsFixed || insertOnly.Contains(column) ? "is never updated, so it would not follow the text"
                : !column.IsNullable ? "is NOT NULL, and a blank text has no vector"
                : flawOf(column.Type);
            if (flaw is null)
                filled.Add(new(column!, name with { Text = $"{table.Name}.{column!.Name}" }));
            else
                problems.Error(
                    MessageCode.ColumnMismatch,
                    name.Place,
                    $"The embedding needs the column {table.Name}.{name}, but that {flaw}.",
                    "Give it a nullable column of its own. With \"manage_tables\", a run adds one that is missing."
                );
            return flaw is null ? column : null;
        }
    }

    private static Column? Find(TableInfo? table, string name) =>
        Problems.Matches(name, table?.Columns ?? [], column => column.Name).FirstOrDefault();

    private static string? FlawOfVector(ColumnType type, int dimensions) =>
        type switch
        {
            { Dimensions: > 0 and int length } when length != dimensions =>
                $"takes {length} dimensions, and the connection has {dimensions}. Drop the column",
            { Dimensions: not null }
            or { Kind: ValueKind.Text or ValueKind.Any }
            or { Element.Kind: ValueKind.Single or ValueKind.Double } => null,
            _ => $"is {type.Name}, and not a vector, an array of reals or text",
        };

    private static string? FlawOfHash(ColumnType type) =>
        type
            is { Kind: ValueKind.Text or ValueKind.Any, Length: null or HashLength }
                or { Kind: ValueKind.Text, Length: > HashLength, IsPadded: false }
            ? null
            : $"cannot hold a text of {HashLength} characters unchanged";
}
