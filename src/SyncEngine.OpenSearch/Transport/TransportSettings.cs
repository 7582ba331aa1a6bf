using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Amazon.Runtime;
using AwsSignatureVersion4;
using Elastic.Transport;
using SyncEngine.Configuration;

namespace SyncEngine.OpenSearch.Transport;

/// <summary>
/// Builds the HTTP transport's configuration from a connection's settings: node URLs, credentials and certificates.
/// </summary>
internal static class TransportSettings
{
    public static TransportConfiguration? Read(SettingsSection connection, TimeSpan timeout)
    {
        Uri?[] urls =
        [
            .. connection
                .Texts("Url")
                .Select(text =>
                    Uri.TryCreate(text, UriKind.Absolute, out Uri? url) && url.Scheme is "http" or "https" ? url : null
                ),
        ];
        if (urls is not [{ } first, ..] || urls.Any(url => url?.Scheme != first.Scheme))
        {
            connection.Error(
                "Url",
                "The connection needs the address of a node.",
                "Write https://search:9200, or a list of addresses with one scheme."
            );
            return null;
        }

        (string? region, string service) = (connection.Text("AwsRegion"), connection.Text("AwsService") ?? "es");
        if (
            service.Equals("aoss", StringComparison.OrdinalIgnoreCase)
            || first.Host.EndsWith(".aoss.amazonaws.com", StringComparison.Ordinal)
        )
        {
            connection.Error(
                "Url",
                "Amazon OpenSearch Serverless has no scroll and no refresh, so what it holds cannot be proved.",
                "Use a managed domain of Amazon OpenSearch Service."
            );
            return null;
        }

        X509Certificate2Collection? authorities = Load(connection, "CaCertificate", LoadAuthorities);
        (string? keyFile, string? keyPassword) = (
            connection.FilePath("ClientKey"),
            connection.Text("ClientCertificatePassword")
        );
        X509Certificate2? identity = Load(connection, "ClientCertificate", path =>
            LoadIdentity(path, keyFile, keyPassword)
        );

        var nodes = new StaticNodePool(
            urls.Select(url => new UriBuilder(url!) { UserName = "", Password = "" }.Uri),
            randomize: false
        );
        return new TransportConfiguration(
            nodes,
            region is null ? new HttpRequestInvoker() : Signing(connection, region, service)
        )
        {
            Authentication = TokenCredentials.Read(connection, first, isSigned: region is not null),
            ClientCertificates = identity is null ? null : [identity],
            ServerCertificateValidationCallback = authorities is null
                ? null
                : (_, certificate, chain, errors) => IsTrusted(certificate, chain, errors, authorities),
            EnableHttpCompression = connection.Boolean("Gzip") ?? false,
            RequestTimeout = timeout,
            MaxRetryTimeout = timeout * urls.Length,
            DeadTimeout = TimeSpan.FromSeconds(10),
            MaxDeadTimeout = TimeSpan.FromMinutes(1),
            DisablePings = true,
            DisableAuditTrail = true,
            DisableMetaHeader = true,
            UserAgent = UserAgent.Create("syncengine"),
        };
    }

    /// <summary>
    /// Creates a request invoker that signs requests for AWS. Credentials come from the standard AWS sources: the
    /// environment, a profile, or the role of the machine or pod.
    /// </summary>
    private static HttpRequestInvoker Signing(SettingsSection connection, string region, string service)
    {
        try
        {
            AWSCredentials credentials = FallbackCredentialsFactory.GetCredentials();
            var settings = new AwsSignatureHandlerSettings(region, service, credentials);
            return new((inner, _) => new AwsSignatureHandler(settings) { InnerHandler = inner });
        }
        catch (Exception error) when (error is AmazonClientException or AmazonServiceException)
        {
            connection.Error(
                "AwsRegion",
                "No AWS credentials were found.",
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the process a role."
            );
            return new();
        }
    }

    private static T? Load<T>(SettingsSection connection, string setting, Func<string, T> load)
        where T : class
    {
        try
        {
            return connection.FilePath(setting) is { } path ? load(path) : null;
        }
        catch (Exception error)
            when (error is IOException or UnauthorizedAccessException or CryptographicException or ArgumentException)
        {
            connection.Error(
                setting,
                $"The certificate cannot be loaded: {error.Message}",
                "Give the path of a PEM file, or for a client also a .pfx."
            );
            return null;
        }
    }

    private static X509Certificate2Collection LoadAuthorities(string path)
    {
        X509Certificate2Collection authorities = [];
        authorities.ImportFromPem(File.ReadAllText(path));
        return authorities.Count > 0 ? authorities : [X509CertificateLoader.LoadCertificateFromFile(path)];
    }

    // A PEM certificate is converted to PKCS #12, because Windows uses a private key for TLS only if it was loaded from
    // that format.
    private static X509Certificate2 LoadIdentity(string path, string? keyFile, string? password)
    {
        if (Path.GetExtension(path).ToLowerInvariant() is ".pfx" or ".p12")
            return X509CertificateLoader.LoadPkcs12FromFile(path, password);

        X509Certificate2 pem = password is null
            ? X509Certificate2.CreateFromPemFile(path, keyFile)
            : X509Certificate2.CreateFromEncryptedPemFile(path, password, keyFile);
        return X509CertificateLoader.LoadPkcs12(pem.Export(X509ContentType.Pkcs12), null);
    }

    /// <summary>
    /// Validates the server's certificate against the configured certificate authorities instead of the machine's. The
    /// host name still has to match.
    /// </summary>
    private static bool IsTrusted(
        X509Certificate? certificate,
        X509Chain? presented,
        SslPolicyErrors errors,
        X509Certificate2Collection authorities
    )
    {
        if (certificate is not X509Certificate2 server || (errors & ~SslPolicyErrors.RemoteCertificateChainErrors) != 0)
            return false;

        using var chain = new X509Chain
        {
            ChainPolicy =
            {
                TrustMode = X509ChainTrustMode.CustomRootTrust,
                RevocationMode = X509RevocationMode.NoCheck,
            },
        };
        chain.ChainPolicy.CustomTrustStore.AddRange(authorities);
        chain.ChainPolicy.ExtraStore.AddRange(presented?.ChainPolicy.ExtraStore ?? []);
        return chain.Build(server);
    }
}
