using System.Net;
using System.Text;

namespace SyncEngine.Tests.Support;

public sealed record Answer(HttpResponseMessage Message, string Text)
{
    public int Status => (int)Message.StatusCode;

    public JsonNode Json => JsonNode.Parse(Text);

    public JsonArray Results => Expect(200).Json["results"].AsArray();

    public string Ids => string.Join(' ', Results.Select(result => result["id"]));

    public Answer Expect(int status)
    {
        Assert.True(Status == status, $"Expected {status}, got {Status}: {Text}");
        if (status >= 400 && Text != "")
            Assert.Equal("application/problem+json", Message.Content.Headers.ContentType.MediaType);
        return this;
    }
}

/// <summary>A real <c>syncengine serve</c> process on loopback.</summary>
public sealed class Served(Worker process, string url)
{
    public const string Key = "made-up-key";

    private static readonly HttpClient Http = new(new SocketsHttpHandler { UseProxy = false });

    public Worker Process => process;

    public string Url => url;

    public static async Task<Served> Start(
        Sandbox box,
        bool withKey = true,
        Dictionary<string, string>? environment = null,
        params string[] arguments
    )
    {
        if (withKey)
            box.Settings["Api"] = new JsonObject { ["Key"] = Key };
        string url = $"http://{IPAddress.Loopback}:{Shell.FreePort()}";
        var served = new Served(box.Start(["serve", "--urls", url, .. arguments], environment), url);
        await TestRun.Eventually(() => served.Process.HasExited || served.IsUp(), "the worker listens");
        Assert.True(!served.Process.HasExited, served.Process.HasExited ? (await served.Process.Ended()).All : "");
        return served;
    }

    public Answer Get(string path, string? key = Key) => Send("GET", path, null, key);

    public Answer Post(string path, string? body = null, string? key = Key) => Send("POST", path, body, key);

    public Answer Send(
        string method,
        string path,
        string? body = null,
        string? key = Key,
        string? host = null,
        (string Name, string Value)[]? headers = null
    )
    {
        using var request = new HttpRequestMessage(new(method), url + path)
        {
            Content = body is null ? null : new StringContent(body, Encoding.UTF8, "application/json"),
        };
        (request.Headers.Host, request.Headers.ExpectContinue) = (host, body?.Length > 100_000);
        if (key is not null)
            request.Headers.Add("X-Api-Key", key);
        foreach ((string name, string value) in headers ?? [])
            request.Headers.Add(name, value);
        HttpResponseMessage reply = Http.Send(request);
        return new(reply, reply.Content.ReadAsStringAsync().Result);
    }

    public JsonNode Domain(string name = "orders") => Get($"/sync/v1/domains/{name}").Expect(200).Json;

    /// <summary>The value of one series of a domain, which has to be there.</summary>
    public double Metric(string name, string domain = "orders") =>
        double.Parse(
            Assert
                .Single(Get("/metrics").Text.Split('\n'), line =>
                    line.StartsWith($"syncengine_{name}{{", StringComparison.Ordinal)
                    && line.Contains($"domain=\"{domain}\"")
                )
                .Split("} ")[1]
                .Split(' ')[0]
        );

    /// <summary>Starts a job.</summary>
    /// <returns>What gives its state.</returns>
    public Func<string> Job(string route, string? body = null, string domain = "orders")
    {
        string id = (string)Post($"/sync/v1/domains/{domain}/{route}", body).Expect(202).Json["job"];
        return () => (string)Get($"/sync/v1/domains/{domain}/jobs/{id}").Expect(200).Json["state"];
    }

    public async Task Finish(string route, string state = "completed", string? body = null, string domain = "orders")
    {
        Func<string> job = Job(route, body, domain);
        await TestRun.Eventually(() => job() is not ("waiting" or "running"), $"the {route} ends");
        Assert.Equal(state, job());
    }

    private bool IsUp()
    {
        try
        {
            int status = Get("/health", null).Status;
            Assert.True(status == 200, process.ErrorSoFar);
            return true;
        }
        catch (HttpRequestException)
        {
            return false;
        }
    }
}
