using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Finds a function call in a query that may give another result although no row has changed, such as <c>age(born)</c>.
/// </summary>
internal static class VolatileCalls
{
    /// <summary>
    /// PostgreSQL's functions, and <c>unaccent</c>, that are not immutable only because they read a setting such as the
    /// time zone, or the definition of a type. Some share their name with a type, as in <c>numeric(10, 2)</c>.
    /// </summary>
    private static readonly HashSet<string> DependOnSettingsOnly =
    [
        .. """
            date time timetz timestamp timestamptz numeric money xml regclass pg_typeof format_type
            date_part date_trunc date_add date_subtract extract timezone overlaps make_timestamptz generate_series
            to_char to_date to_number to_timestamp concat concat_ws format length quote_literal quote_nullable
            convert convert_from convert_to array_to_string unaccent enum_first enum_last enum_range
            to_json to_jsonb array_to_json row_to_json xml_is_well_formed pg_input_is_valid
            to_tsvector to_tsquery plainto_tsquery phraseto_tsquery websearch_to_tsquery ts_headline
            current_setting current_database current_schema
            """.Split(),
        .. from type in (string[])["json", "jsonb"]
        from name in "build_array build_object populate_record populate_recordset to_record to_recordset to_tsvector".Split()
        select $"{type}_{name}",
        .. from name in "exists match query query_array query_first".Split() select $"jsonb_path_{name}_tz",
    ];

    /// <param name="functions">Every overload of the called names that is not declared immutable.</param>
    /// <returns>The name of the first call that is not known to be harmless; null if there is none.</returns>
    public static string? Find(
        IEnumerable<(string Name, int Arguments)> calls,
        IReadOnlyList<VolatileFunction> functions
    ) =>
        (
            from call in calls
            join function in functions on call.Name equals function.Name
            where call.Arguments >= function.LeastArguments && call.Arguments <= function.MostArguments
            where function.Sql is null ? !DependOnSettingsOnly.Contains(call.Name) : BuildsStatements(function.Sql)
            select call.Name
        ).FirstOrDefault();

    /// <summary>
    /// Whether a function runs dynamic SQL. Any other SQL function is harmless here, because its body is analyzed like
    /// a query.
    /// </summary>
    private static bool BuildsStatements(string sql) =>
        SqlText.HasWords(TokenSequence.Parse(sql, nestsComments: true), "execute");
}
