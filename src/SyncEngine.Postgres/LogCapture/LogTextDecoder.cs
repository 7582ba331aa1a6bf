using System.Text;
using Npgsql.Replication.PgOutput;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Turns the bytes of a logged value into a string. A database that is not UTF-8 sends its bytes unconverted. Any that
/// are not ASCII are sent back for conversion, because only the server knows all of its encodings.
/// </summary>
internal sealed class LogTextDecoder(PostgresDatabase database, LogServerInfo server)
{
    private const string Convert = "select convert_from(decode($1, 'hex'), current_setting('server_encoding')::name)";

    private readonly bool _isUnicode = server.Encoding == "UTF8";

    /// <summary>
    /// Maps each byte to the character with the same number, so that a string can hold unconverted bytes.
    /// </summary>
    public static Encoding RawBytes => Encoding.Latin1;

    /// <summary>
    /// Reads a value without converting it from the database's encoding. Pass the result to <see cref="DecodeAsync"/>.
    /// </summary>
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
