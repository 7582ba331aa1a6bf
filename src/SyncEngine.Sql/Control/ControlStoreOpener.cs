using SyncEngine.Control;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Legacy;

namespace SyncEngine.Sql.Control;

/// <summary>Opens the control stores of one database, and creates or migrates its control tables first if the caller will write.</summary>
internal sealed class ControlStoreOpener(SqlDatabase database)
{
    /// <param name="domain">With the deployment's name, if it has one.</param>
    public async Task<IControlStore> OpenAsync(string domain, ControlAccess access, CancellationToken cancel)
    {
        if (access == ControlAccess.Read && !database.Exists)
            return new SqlControlStore(database, new(database, null, access), domain);

        SqlSession? session = await database.OpenAsync(
            access == ControlAccess.Lock ? SessionPurpose.Lock : SessionPurpose.Control,
            cancel
        );
        try
        {
            var schema = new ControlSchema(database, session, new ControlSql(database.Dialect), cancel);
            if (access != ControlAccess.Read)
                await schema.EnsureAsync();
            else if (!await schema.IsCurrentAsync())
                return new SqlControlStore(
                    database,
                    new(database, null, access),
                    domain,
                    await SparControlState.PreviewAsync(session, cancel)
                );

            var control = new SqlControlStore(database, new(database, session, access), domain)
            {
                Warning = schema.Warning,
            };
            session = null;
            return control;
        }
        finally
        {
            if (session is not null)
                await session.DisposeAsync();
        }
    }
}
