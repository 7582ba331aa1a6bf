using System.Text.RegularExpressions;
using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>A <c>{name}</c> or <c>{name:format}</c> in a template.</summary>
internal sealed record Placeholder(LocatedName Name, string? Format);

/// <summary>Text with placeholders, such as <c>{title}: {body}</c>. A doubled brace stands for itself.</summary>
/// <param name="Literals">The text before, between and after the placeholders.</param>
internal sealed partial record TextTemplate(IReadOnlyList<string> Literals, IReadOnlyList<Placeholder> Placeholders)
{
    /// <param name="example">A placeholder to show in an error.</param>
    /// <returns>Null if it reported an error.</returns>
    public static TextTemplate? Read(ConfigNode? node, string example)
    {
        if (node?.AsText() is not { } text)
            return null;
        TextTemplate? template = Parse(text);
        if (template is not { Placeholders.Count: > 0 })
            node.Error(
                template is null ? "A brace here has no partner, or encloses no name." : "The text has no placeholder.",
                $"Put each name in braces, as in {example}. Write a brace itself twice."
            );
        return template is { Placeholders.Count: > 0 } ? template : null;
    }

    /// <returns>Null if a brace is not part of a placeholder.</returns>
    public static TextTemplate? Parse(LocatedName text)
    {
        (List<string> literals, List<Placeholder> placeholders) = ([""], []);
        foreach (Match token in Token().Matches(text.Text))
        {
            if (token.Value is "{" or "}")
                return null;
            if (token.Groups["name"] is { Success: true } name)
            {
                placeholders.Add(
                    new(
                        text with
                        {
                            Text = name.Value.Trim(),
                        },
                        token.Groups["format"] is { Success: true } format ? format.Value.Trim() : null
                    )
                );
                literals.Add("");
            }
            else
            {
                literals[^1] += token.Value is "{{" or "}}" ? token.Value[..1] : token.Value;
            }
        }

        return new(literals, placeholders);
    }

    /// <param name="values">The text for each placeholder, in order.</param>
    public string Fill(IEnumerable<string> values) =>
        string.Concat(Literals.Zip(values.Append(""), (literal, value) => literal + value));

    [GeneratedRegex(@"\{\{|\}\}|\{(?<name>[^{}:]+)(:(?<format>[^{}]*))?\}|[^{}]+|[{}]")]
    private static partial Regex Token();
}
