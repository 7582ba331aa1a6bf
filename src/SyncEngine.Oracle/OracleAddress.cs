using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>Turns a connection's settings into the driver's <c>Data Source</c>.</summary>
internal static class OracleAddress
{
    private const string PemWallet = "ewallet.pem";

    /// <param name="given">The <c>Data Source</c> of the connection string; empty if it has none.</param>
    public static string Read(SettingsSection connection, string given)
    {
        (string? host, string? protocol) = (
            connection.Text("Host"),
            connection.Text("Protocol")?.Trim().ToLowerInvariant()
        );
        (string? service, string? database) = (connection.Text("Service_Name"), connection.Text("Database"));
        string? wallet = ReadWallet(connection);
        bool isSecure = protocol == "tcps" || (protocol is null && wallet is not null);
        int port = connection.Integer("Port", 1, 65535) ?? (isSecure ? 2484 : 1521);
        if (protocol is not (null or "tcp" or "tcps"))
            connection.Error("Protocol", "This is not a protocol.", "Write tcp or tcps.");
        else if (wallet is not null && !isSecure)
            connection.Error(
                "Protocol",
                "A wallet or a certificate is given, and tcp would not use it.",
                "Write tcps."
            );

        if (host is null || (service ?? database) is not { } name)
        {
            if (protocol is not null || wallet is not null)
                connection.Error(
                    "Host",
                    "Protocol, Wallet and CaCertificate go with Host and Service_Name.",
                    "Give those, or say it in the Data Source or in sqlnet.ora."
                );
            return given == "" && host is null ? database ?? "" : given;
        }

        if (!isSecure)
            return FormattableString.Invariant(
                $"{(host.Contains(':') && host[0] != '[' ? $"[{host}]" : host)}:{port}/{name}"
            );

        string trust = wallet is null ? "" : $"(MY_WALLET_DIRECTORY=\"{wallet}\")";
        return FormattableString.Invariant(
            $"(DESCRIPTION=(ADDRESS=(PROTOCOL=TCPS)(HOST={host.Trim('[', ']')})(PORT={port}))(CONNECT_DATA=(SERVICE_NAME={name}))(SECURITY=(SSL_SERVER_DN_MATCH=YES){trust}))"
        );
    }

    private static string? ReadWallet(SettingsSection connection)
    {
        (string? wallet, string? authority) = (connection.FilePath("Wallet"), connection.FilePath("CaCertificate"));
        if (wallet is not null && authority is not null)
            connection.Error("CaCertificate", "A wallet is given too.", "Keep one.");
        else if (wallet is not null && !Directory.Exists(wallet))
            connection.Error(
                "Wallet",
                "There is no such folder.",
                "Name the folder that holds cwallet.sso or ewallet.pem."
            );
        return wallet ?? (authority is null ? null : MakeWallet(connection, authority));
    }

    /// <summary>
    /// Copies CA certificates into a new wallet folder, because ODP.NET trusts only the system's authorities and those
    /// in a wallet.
    /// </summary>
    private static string? MakeWallet(SettingsSection connection, string file)
    {
        try
        {
            X509Certificate2Collection authorities = [];
            authorities.ImportFromPem(File.ReadAllText(file));
            string pem =
                authorities.Count > 0 ? authorities.ExportCertificatePems() + "\n" : throw new CryptographicException();
            string folder = CacheFolder.Open() is { } cache
                ? Directory.CreateDirectory(Path.Combine(cache, $"wallet-{Digest.Of([pem])}")).FullName
                : Directory.CreateTempSubdirectory("syncengine-wallet-").FullName;

            // Write a temporary file and rename it, because another process may be reading the wallet.
            string draft = Path.Combine(folder, Path.GetRandomFileName());
            File.WriteAllText(draft, pem);
            File.Move(draft, Path.Combine(folder, PemWallet), overwrite: true);
            return folder;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or CryptographicException)
        {
            connection.Error("CaCertificate", "No certificate can be read from this file.", "Name a PEM file.");
            return null;
        }
    }
}
