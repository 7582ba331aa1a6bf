using System.CommandLine;
using System.Text.Json.Nodes;
using SyncEngine.Cli.Output;
using SyncEngine.Domains;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine preview</c>: prints the document or rows that would be written for an entity.</summary>
internal static class PreviewCommand
{
    public static Command Create(Terminal terminal)
    {
        Option<string[]> keys = DomainCommand.Keys("Show these. Default: the first entity.");
        return new DomainCommand(
            "preview",
            "Prints what would be written for an entity, and writes nothing.",
            terminal,
            [keys],
            async call =>
            {
                if (call.ReadSynced().ToList() is not [var files])
                    throw UsageError.Of("preview", "It shows one domain.", "Name one.");

                IReadOnlyList<EntityPreview> entities = await call
                    .Engine.PreviewerOf(files)
                    .PreviewAsync(call.Selectors(keys), call.Cancel);
                IEnumerable<string> lines = entities.SelectMany(Lines).DefaultIfEmpty("No entity was found.");
                foreach (string line in call.Json ? [ToJson(files, entities)] : lines)
                    terminal.Out.WriteLine(line);
                return entities.Any(entity => entity.Error is not null) ? ExitCodes.EntitiesLeft : ExitCodes.InSync;
            }
        );
    }

    public static JsonNode? ContentOf(EntityPreview entity) =>
        entity.Document is { } document ? JsonObject.Create(document) : entity.Tables?.DeepClone();

    private static IEnumerable<string> Lines(EntityPreview entity) =>
        ContentOf(entity) is { } content
            ? [ResultText.Printable(entity.Key), JsonFormatter.Format(content)]
            : [ResultText.Printable($"{entity.Key}: {entity.Error ?? "nothing would be written for this key."}")];

    private static string ToJson(DomainFiles files, IReadOnlyList<EntityPreview> entities)
    {
        string content = files.Domain!.Target is TableTargetDefinition ? "tables" : "document";
        IEnumerable<JsonObject> items = entities.Select(entity => new JsonObject
        {
            ["key"] = entity.Key,
            [content] = ContentOf(entity),
            ["error"] = entity.Error,
        });
        return JsonFormatter.OnOneLine(
            new JsonObject { ["domain"] = files.Name, ["entities"] = new JsonArray([.. items]) }
        );
    }
}
