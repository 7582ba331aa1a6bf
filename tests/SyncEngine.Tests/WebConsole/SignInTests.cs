using static Microsoft.Playwright.Assertions;

namespace SyncEngine.Tests.WebConsole;

public sealed class SignInTests : BrowserTest
{
    [Fact]
    public async Task A_wrong_key_is_refused_and_the_read_key_is_named_and_can_be_changed()
    {
        using var shop = new Shop();
        shop.Change($"update lines set quantity = {Shop.Poison} where order_id = 2");
        await shop.Box.Run(3);
        shop.Box.Settings["Api"] = new JsonObject { ["Key"] = Served.Key, ["ReadKey"] = "made-up-read-key" };
        Served worker = await Served.Start(shop.Box, withKey: false);

        await Visit(worker, "#/domains/orders", "wrong");
        await Says("#sign-in", "That key was refused.");
        await SignIn($"“{Served.Key}”");
        await Page.ReloadAsync();
        await Expect(Page.GetByText("That key was refused.")).ToBeVisibleAsync();
        await Expect(Page.Locator("#summary")).ToBeEmptyAsync();

        await SignIn("made-up-read-key");
        await Says("#session", "Read-only");
        await Says("#blocked", "this key can only read");
        await Expect(Page.Locator("#domain [data-action]:enabled")).ToHaveCountAsync(0);
        await Says("#errors", "The read-only key does not show the reasons");
        await Expect(Page.Locator("#errors code.key")).ToHaveTextAsync("""{"order_id": 2}""");
        await Shoot("read-only");

        await Click("Use another key", "header");
        await SignIn(Served.Key);
        await Expect(Button("Run")).ToBeEnabledAsync();
        await Click("Sign out", "header");
        await Says("#sign-in", "Enter the worker's API key.");
        await Expect(Page.Locator("#domain")).ToBeHiddenAsync();
    }
}
