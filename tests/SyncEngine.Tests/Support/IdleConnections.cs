using System.Collections.Concurrent;
using System.Data.Common;
using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Support;

/// <summary>
/// Reuses the tests' own PostgreSQL connections, because starting a backend costs the server far more than a test's
/// statement does. Every statement still meets a session with no state, as it would on a new connection.
/// </summary>
internal sealed partial class IdleConnections(Func<DbConnection> open) : IDisposable
{
    private readonly ConcurrentStack<DbConnection> _idle = new();

    public DbConnection Take()
    {
        // A test or the engine may have terminated the backend while it was idle.
        while (_idle.TryPop(out DbConnection connection))
        {
            if (RunOrClose(connection, "select"))
                return connection;
        }

        return open();
    }

    /// <summary>DISCARD ALL fails inside a transaction, so a connection that was left in one is closed.</summary>
    public void Return(DbConnection connection, string executedSql)
    {
        if (ChangesSessionDefaults().IsMatch(executedSql))
        {
            connection.Dispose();
            Dispose();
        }
        else if (RunOrClose(connection, "discard all"))
            _idle.Push(connection);
    }

    public void Dispose()
    {
        while (_idle.TryPop(out DbConnection connection))
            connection.Dispose();
    }

    /// <summary>These settings apply only to sessions that start afterwards.</summary>
    [GeneratedRegex(@"\balter\s+(database|role|user|system)\b", RegexOptions.IgnoreCase)]
    private static partial Regex ChangesSessionDefaults();

    private static bool RunOrClose(DbConnection connection, string sql)
    {
        try
        {
            Database.Execute(connection, sql);
            return true;
        }
        catch (Exception error) when (error is DbException or InvalidOperationException)
        {
            connection.Dispose();
            return false;
        }
    }
}
