using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Authentication;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text;

namespace SyncEngine.Tests.Oracle;

/// <summary>What the real driver sends first, to a listener on loopback that then hangs up.</summary>
public sealed class OracleConnectionTests : IDisposable
{
    private readonly Shop _shop = new("sqlite", "sqlite");
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);

    public OracleConnectionTests()
    {
        _listener.Start();
        _shop.Box.Settings["RetryFor"] = "0s";
        _shop.Box.Settings["Connections"]["target"] = new JsonObject
        {
            ["Type"] = "oracle",
            ["Username"] = "sync",
            ["Password"] = "x",
        };
    }

    private JsonNode Connection => _shop.Box.Connection("target");

    private int Listening => ((IPEndPoint)_listener.LocalEndpoint).Port;

    [Theory]
    [InlineData("CaCertificate", "localhost", true, true)]
    [InlineData("Wallet", "localhost", true, true)]
    [InlineData("CaCertificate", "localhost", false, false)]
    [InlineData("CaCertificate", "other.example", true, false)]
    public async Task Tcps_speaks_only_to_the_host_that_the_given_authority_vouches_for(
        string setting,
        string subject,
        bool isTrusted,
        bool speaks
    )
    {
        using X509Certificate2 server = Certificate(subject),
            stranger = Certificate(subject);
        _shop.Box.Write("my wallet/ewallet.pem", (isTrusted ? server : stranger).ExportCertificatePem() + "\n");
        (Connection["Host"], Connection["Port"], Connection["Service_Name"]) = ("localhost", Listening, "ERP");
        (Connection["Protocol"], Connection[setting]) = (
            "TCPS",
            setting == "Wallet" ? "my wallet" : "my wallet/ewallet.pem"
        );

        Assert.Equal(speaks, (await HearAsync(server)).Contains("SERVICE_NAME=ERP"));
    }

    [Fact]
    public async Task A_TNS_name_is_looked_up_in_the_given_folder()
    {
        _shop.Box.Write(
            "network/tnsnames.ora",
            $"FORESTS = (DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST=127.0.0.1)(PORT={Listening}))(CONNECT_DATA=(SERVICE_NAME=ERP)))\n"
        );
        (Connection["Database"], Connection["TnsAdmin"]) = ("FORESTS", "network");

        Assert.Contains("SERVICE_NAME=ERP", await HearAsync(null));
    }

    [Theory]
    [InlineData("Protocol", "ssl")]
    [InlineData("Wallet", "nowhere")]
    [InlineData("CaCertificate", "appsettings.json")]
    [InlineData("AllowedLogonVersion", "7")]
    [InlineData("TimeZone", "Pacific Time")]
    public async Task A_wrong_setting_is_named(string setting, string value)
    {
        (Connection["Host"], Connection["Port"], Connection["Service_Name"], Connection[setting]) = (
            "127.0.0.1",
            Listening,
            "ERP",
            value
        );

        Assert.Contains($"target:{setting}", (await _shop.Box.Run(2)).Error);
    }

    [Fact]
    public async Task The_control_tables_DDL_for_another_users_schema_needs_no_server()
    {
        (Connection["Host"], Connection["Port"], Connection["Service_Name"], Connection["Schema"]) = (
            "127.0.0.1",
            Shell.FreePort(),
            "ERP",
            "the"
        );
        _shop.Box.Settings["Control"] = "target";

        Outcome ddl = (await _shop.Box.Cli("control", "ddl")).Expect(0);

        Assert.Contains("current_schema = \"THE\";\ncreate table data_sync_state (domain varchar2", ddl.Out);
        Assert.Contains("grant select, insert, update, delete on data_sync_queue to \"SYNC\";", ddl.Out);
        Assert.Contains("assumes that none of the tables exists", ddl.Error);
    }

    [Fact]
    public async Task The_scheduler_has_a_pool_of_its_own_and_names_the_schema()
    {
        (Connection["ConnectionString"], Connection["Schema"]) = ("Data Source=erp/ERP", "the");
        await _shop.Box.Status();
        await using var workspace = new Cli.CommandHost(_shop.Box.Config, new(TextWriter.Null, TextWriter.Null));
        var database = workspace.Engine.Connectors.Require<SyncEngine.Oracle.OracleDatabase>(
            new("target", new("test")),
            ""
        );

        Assert.Equal("\"THE\".", database.Shared.Qualifier);
        Assert.NotEqual(database.Pooled, database.Shared.ConnectionString);
    }

    public void Dispose()
    {
        _listener.Dispose();
        _shop.Dispose();
    }

    private static X509Certificate2 Certificate(string host)
    {
        using var key = RSA.Create(2048);
        var request = new CertificateRequest($"CN={host}", key, HashAlgorithmName.SHA256, RSASignaturePadding.Pkcs1);
        request.CertificateExtensions.Add(new X509BasicConstraintsExtension(true, false, 0, true));
        return request.CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
    }

    /// <returns>All that the driver sent before it gave up.</returns>
    private async Task<string> HearAsync(X509Certificate2? certificate)
    {
        var heard = new StringBuilder();
        Task<Outcome> check = _shop.Box.Start(["check"]).Ended();
        int calls = 0;
        for (Task<TcpClient> next; await Task.WhenAny(next = _listener.AcceptTcpClientAsync(), check) == next; calls++)
        {
            using TcpClient client = await next;
            heard.Append(await ReadAsync(client.GetStream(), certificate));
        }

        Assert.True(calls > 0, (await check).All);
        return heard.ToString();
    }

    private static async Task<string> ReadAsync(Stream stream, X509Certificate2? certificate)
    {
        byte[] buffer = new byte[4096];
        try
        {
            if (certificate is not null)
                await ((SslStream)(stream = new SslStream(stream))).AuthenticateAsServerAsync(certificate);
            return Encoding.ASCII.GetString(
                buffer,
                0,
                await stream.ReadAtLeastAsync(buffer, 150, throwOnEndOfStream: false)
            );
        }
        catch (Exception error) when (error is IOException or AuthenticationException)
        {
            return "";
        }
    }
}
