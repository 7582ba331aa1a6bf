using System.Text.RegularExpressions;
using Markdig;
using Markdig.Extensions.AutoIdentifiers;
using Markdig.Extensions.Tables;
using Markdig.Renderers.Html;
using Markdig.Syntax;
using Markdig.Syntax.Inlines;
using SyncEngine.Telemetry;

namespace SyncEngine.Tests.Manual;

/// <summary>The manual's links, message codes and tables.</summary>
public sealed class ManualTests
{
    /// <summary>About two short sentences.</summary>
    private const int MaxWordsInCell = 32;

    private static readonly MarkdownPipeline AsOnGitHub = new MarkdownPipelineBuilder()
        .UsePipeTables()
        .UseAutoIdentifiers(AutoIdentifierOptions.GitHub)
        .Build();

    private static readonly string[] Codes = [.. Enum.GetValues<MessageCode>().Select(CodedMessage.IdOf)];

    private static readonly Dictionary<string, MarkdownDocument> Pages = FilesIn(
            "*.md",
            "docs",
            "tests/fixtures",
            "tests/workloads"
        )
        .Concat(Directory.EnumerateFiles(Shell.Root, "*.md"))
        .ToDictionary(path => path, path => Markdown.Parse(File.ReadAllText(path), AsOnGitHub));

    [Fact]
    public void Every_link_leads_to_a_file_and_a_heading_that_exist()
    {
        List<(string Page, string Url)> links =
        [
            .. Pages.Keys.SelectMany(page => LocalLinksOf(page).Select(url => (page, url))),
        ];
        Assert.True(links.Count > 100);
        Assert.All(links, link => Assert.True(Exists(link.Page, link.Url), $"{link}"));

        string readme = Shell.InRepository("README.md");
        Assert.False(Exists(readme, "docs/no-such-page.md") || Exists(readme, "docs/concepts.md#no-such-heading"));
    }

    [Fact]
    public void The_table_of_contents_lists_every_page()
    {
        string contents = Shell.InRepository("docs/README.md");
        IEnumerable<string> listed = LocalLinksOf(contents).Select(url => FileOf(contents, url));
        Assert.Empty(FilesIn("*.md", "docs").Except(listed.Append(contents)));
    }

    [Fact]
    public void Every_message_code_has_one_troubleshooting_entry()
    {
        MatchCollection entries = Regex.Matches(
            File.ReadAllText(Shell.InRepository("docs/troubleshooting.md")),
            @"^### (SE\d{4}) .+\n\n[^#\n]",
            RegexOptions.Multiline
        );
        Assert.Equal(Codes, entries.Select(entry => entry.Groups[1].Value));
    }

    [Fact]
    public void Every_code_that_a_page_or_the_console_quotes_exists()
    {
        IEnumerable<string> quoted = Pages
            .Keys.Concat(FilesIn("*.js", "src"))
            .SelectMany(file => Regex.Matches(File.ReadAllText(file), @"\bSE\d{4}\b"))
            .Select(code => code.Value);
        Assert.Equal(Codes, quoted.Distinct().Order());
    }

    [Fact]
    public void No_table_cell_holds_a_paragraph()
    {
        IEnumerable<string> cells = Pages.SelectMany(page =>
            page.Value.Descendants<TableCell>()
                .Select(cell => $"{page.Key}: {string.Concat(cell.Descendants<LiteralInline>())}")
        );
        Assert.All(cells, cell => Assert.True(Regex.Count(cell, @" \w") <= MaxWordsInCell, cell));
    }

    private static IEnumerable<string> FilesIn(string pattern, params string[] folders) =>
        folders.SelectMany(folder =>
            Directory.EnumerateFiles(Shell.InRepository(folder), pattern, SearchOption.AllDirectories)
        );

    private static IEnumerable<string> LocalLinksOf(string page) =>
        Pages[page].Descendants<LinkInline>().Select(link => link.Url).Where(url => !url.Contains("://"));

    private static string FileOf(string page, string url) =>
        url.StartsWith('#') ? page : Path.GetFullPath(url.Split('#')[0], Path.GetDirectoryName(page));

    private static bool Exists(string page, string url) =>
        url.Split('#') is [_, string anchor]
            ? Pages.TryGetValue(FileOf(page, url), out MarkdownDocument linked)
                && linked.Descendants<HeadingBlock>().Any(heading => heading.GetAttributes().Id == anchor)
            : Path.Exists(FileOf(page, url));
}
