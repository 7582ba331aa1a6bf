using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>
/// Carries out <c>copy_indexes</c> for one table. The copies are not unique, so that they never refuse a row while two rows
/// exchange their values. It stores nothing: an index is recognized by its columns.
/// </summary>
internal sealed class IndexCopier(SqlDatabase database, TableMapping mapping)
{
    private const string Suffix = "_ix";

    private TableInfo Table => mapping.Table;

    public async Task CopyAsync(Action<string> ran, Action<CodedMessage> warn, CancellationToken cancel)
    {
        SqlDialect dialect = database.Dialect;
        foreach (Column[] columns in Table.IsView ? [] : ListMissing())
        {
            List<string> taken = await database.QueryAsync<string>(
                dialect.Ddl.NamesInUse(Table.Schema, Suffix),
                cancel
            );
            string stem = string.Join('_', columns.Select(column => column.Name).Prepend(Table.Name));
            string schema = dialect.Capabilities.QualifiesIndexNames ? $"{dialect.Quote(Table.Schema!)}." : "";
            string name = dialect.Quote(GeneratedNames.Of(dialect, stem, dialect.Fold(Suffix), taken));
            string statement = $"create index {schema}{name} on {Table.Sql} ({dialect.List(columns)})";
            try
            {
                await database.AlterAsync([statement], cancel);
                ran(statement);
            }
            catch (SyncException error) when (error.Fault != Fault.Outdated)
            {
                warn(
                    new(
                        MessageCode.IndexNotCopied,
                        $"An index of {Table.Name} was not built. {error.Message} The next run tries again, or run it yourself: {statement};"
                    )
                );
            }
        }
    }

    /// <summary>The source's plain indexes whose columns are all copied, and that no index of the target begins with.</summary>
    private IEnumerable<Column[]> ListMissing()
    {
        List<IEnumerable<string>> present =
        [
            .. Table.Indexes.Where(index => !index.IsSpecial).Select(index => index.Columns),
        ];
        foreach (
            TableIndex index in mapping
                .Source.Indexes.Where(index => !index.IsSpecial)
                .OrderByDescending(index => index.Columns.Count)
        )
        {
            Column[] columns = [.. index.Columns.Select(mapping.FilledFrom).OfType<Column>()];
            string[] names = Array.ConvertAll(columns, column => column.Name);
            if (
                columns.Length < index.Columns.Count
                || present.Exists(held => held.Take(names.Length).SequenceEqual(names))
            )
                continue;

            present.Add(names);
            yield return columns;
        }
    }
}
