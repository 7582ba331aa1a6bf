using System.Text;
using Npgsql.Replication.PgOutput;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>Reads the log's text. In a database that is not UTF-8 it comes unconverted, and only the server knows every encoding.</summary>
internal sealed class LogTextDecoder(PostgresDatabase database, LogServerInfo server)
{
    private const string Convert = "select convert_from(decode($1, 'hex'), current_setting('server_encoding')::name)";

    private readonly bool _isUnicode = server.Encoding == "UTF8";

    /// <summary>Gives each byte the character of its number.</summary>
    public static Encoding RawBytes => Encoding.Latin1;

    /// <summary>The text as it came, for <see cref="DecodeAsync"/>.</summary>
    public async ValueTask<string> ReadAsync(ReplicationValue value, CancellationToken cancel)
    {
        // A text reader would drop a byte order mark that begins a key.
        byte[] bytes = new byte[value.Length];
        await using Stream stream = value.GetStream();
        await stream.ReadExactlyAsync(bytes, cancel);
        return (_isUnicode ? Encoding.UTF8 : RawBytes).GetString(bytes);
    }

    /// <exception cref="Faults.SyncException">The text has no UTF-8 form.</exception>
    public async ValueTask<string> DecodeAsync(string text, CancellationToken cancel) =>
        _isUnicode || Ascii.IsValid(text)
            ? text
            : await database.QueryOneAsync<string>(
                Statement.Of(Convert, System.Convert.ToHexString(RawBytes.GetBytes(text))),
                cancel
            );
}
