using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace SyncEngine.Tests.WebConsole;

/// <summary>A test of the console in Chromium. A script error fails it. Screenshots go to <c>artifacts/screenshots</c>.</summary>
public abstract class BrowserTest : IAsyncLifetime
{
    private readonly List<string> _scriptErrors = [];
    private IPlaywright _playwright;

    protected IPage Page { get; private set; }

    protected List<string> Requests { get; } = [];

    public async ValueTask InitializeAsync()
    {
        _playwright = await Playwright.CreateAsync();
        IBrowser browser = await _playwright.Chromium.LaunchAsync(
            new()
            {
                ExecutablePath = Servers.Named("SYNCENGINE_TEST_CHROMIUM")
                    ?? Environment
                        .GetEnvironmentVariable("PATH")
                        .Split(Path.PathSeparator)
                        .Select(folder => Path.Combine(folder, "chromium"))
                        .First(File.Exists),
                Args = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1"],
            }
        );
        Page = await browser.NewPageAsync();
        SetDefaultExpectTimeout(60_000);
        Page.Request += (_, request) => Requests.Add(request.Url);
        Page.PageError += (_, error) => _scriptErrors.Add(error);
    }

    public async ValueTask DisposeAsync()
    {
        GC.SuppressFinalize(this);
        await Page.Context.Browser.CloseAsync();
        _playwright.Dispose();
        Assert.Empty(_scriptErrors);
    }

    /// <summary>Starts a worker, and signs in at an address such as <c>#/domains/orders</c>.</summary>
    protected async Task<Served> Open(Sandbox box, string address = "")
    {
        Served worker = await Served.Start(box);
        await Visit(worker, address);
        return worker;
    }

    protected async Task Visit(Served worker, string address, string key = Served.Key)
    {
        await Page.GotoAsync($"{worker.Url}/{address}");
        await SignIn(key);
    }

    protected async Task SignIn(string key)
    {
        await Page.GetByLabel("API key").FillAsync(key);
        await Page.Keyboard.PressAsync("Enter");
    }

    protected ILocator Button(string name, string within = "#domain") =>
        Page.Locator(within).GetByRole(AriaRole.Button, new() { Name = name, Exact = true });

    protected Task Click(string button, string within = "#domain") => Button(button, within).ClickAsync();

    protected Task Answer(string button) => Click(button, "#question");

    protected Task Says(string selector, string text) => Expect(Page.Locator(selector)).ToContainTextAsync(text);

    protected Task StateIs(params string[] states) => Expect(Page.Locator("#states .state")).ToHaveTextAsync(states);

    protected async Task Shows(string state, string notice)
    {
        await Says("#notice", notice);
        await Says("#states", state);
    }

    /// <summary>Saves a picture at the widths of a phone and a desktop. Neither may scroll sideways.</summary>
    protected async Task Shoot(string name)
    {
        foreach ((string size, int width) in new[] { ("narrow", 375), ("wide", 1080) })
        {
            await Page.SetViewportSizeAsync(width, 400);
            await Page.ScreenshotAsync(
                new() { Path = Shell.InRepository($"artifacts/screenshots/{name}-{size}.png"), FullPage = true }
            );
            Assert.Equal(width, await Page.EvaluateAsync<int>("document.documentElement.scrollWidth"));
        }
    }
}
