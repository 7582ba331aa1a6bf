using System.Text;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// A user's query or SQL fragment, prepared for use inside a larger statement. A trailing semicolon or comment is
/// removed, and its <c>%(name)s</c> parameters are located.
/// </summary>
internal sealed class UserSql
{
    public const string IncrementalParameter = "incremental_dt";

    // Text and parameter names alternate, beginning and ending with text.
    private readonly List<string> _pieces = [];

    private readonly bool _nestsComments;

    private UserSql(Place place, bool nestsComments) => (Place, _nestsComments) = (place, nestsComments);

    public Place Place { get; }

    public string Text => _pieces[0];

    public IEnumerable<string> Parameters => _pieces.Where((_, i) => i % 2 == 1);

    /// <summary>Whether the SQL has an ORDER BY outside all parentheses.</summary>
    public bool IsOrdered { get; private set; }

    /// <param name="isFragment">Whether <c>%(name)s</c> is a parameter and <c>%%</c> a percent sign.</param>
    public static UserSql? Parse(LocatedName source, bool isFragment, SqlDialect dialect, Problems problems)
    {
        var sql = new UserSql(source.Place, dialect.Capabilities.NestsComments);
        var text = new StringBuilder();
        (int depth, int codeEnd, bool ended) = (0, 0, false);
        foreach (SqlToken token in SqlTokenizer.Read(source.Text, dialect.Capabilities.NestsComments))
        {
            if (token.Is(";") || (token.Is("/") && source.Text.AsSpan(token.Start + 1).IsWhiteSpace()))
            {
                ended = true;
            }
            else if (token.IsCode && ended)
            {
                int line = isFragment ? source.Place.Line : 1 + source.Text.AsSpan(0, token.Start).Count('\n');
                problems.Error(
                    MessageCode.InvalidQuery,
                    source.Place with
                    {
                        Line = line,
                    },
                    "A second statement begins here.",
                    "Keep one SELECT."
                );
                return null;
            }
            else if (isFragment && IsParameter(token, dialect))
            {
                sql._pieces.AddRange(text.ToString(), token.Value);
                (text, codeEnd) = (new(), 0);
            }
            else
            {
                // SQL that was copied from a web page can have no-break spaces, which a server treats as letters.
                text.Append(
                    !token.IsCode ? token.Text.Replace('\u00A0', ' ')
                    : isFragment ? token.Text.Replace("%%", "%")
                    : token.Text
                );
                codeEnd = token.IsCode ? text.Length : codeEnd;
                depth +=
                    token.Is("(") ? 1
                    : token.Is(")") ? -1
                    : 0;
                sql.IsOrdered |= depth == 0 && token.Is("order");
            }
        }

        sql._pieces.Add(text.ToString(0, codeEnd));
        if (sql._pieces is not [""])
            return sql;
        problems.Error(
            MessageCode.InvalidQuery,
            source.Place,
            "There is no SQL here.",
            "Write a query, or remove the entry."
        );
        return null;
    }

    public bool Mentions(string name) =>
        SqlText.HasName(TokenSequence.Parse(Render(_ => " null "), _nestsComments), name);

    public string Render(Func<string, string> parameter) =>
        string.Concat(_pieces.Select((piece, i) => i % 2 == 0 ? piece : parameter(piece)));

    private static bool IsParameter(SqlToken token, SqlDialect dialect) =>
        token.Kind == SqlTokenKind.Parameter
        && (token.Text[0] != ':' || dialect.Capabilities.BindsByColon || token.Value == IncrementalParameter);
}
