using System.Collections.Concurrent;

namespace SyncEngine.Tests.Model;

/// <summary>Another job that adds fields to the engine's documents, at the worst moment: between the engine's read and its write.</summary>
public sealed class SecondWriter(SearchIndex index)
{
    private const string Prefix = "foreign";

    private readonly Random _random = new(1);
    private readonly ConcurrentQueue<(int Id, string Field)> _erased = new();

    public int Updates { get; private set; }

    /// <summary>Sometimes adds a field to one of the documents that a bulk request is about to write.</summary>
    /// <returns>The fields of this writer that the documents have afterwards.</returns>
    public HashSet<(int Id, string Field)> Interfere(ILookup<int, JsonNode> copies)
    {
        HashSet<(int Id, string Field)> fields = FieldsOf(copies);
        if (copies.Count == 0 || _random.Next(3) > 0)
            return fields;

        JsonNode copy = _random.GetItems([.. copies.SelectMany(found => found)], 1)[0];
        int id = int.Parse((string)copy["_id"]);
        string field = $"{Prefix}{fields.Count(known => known.Id == id)}";
        JsonNode reply = index.Send("POST", $"{copy["_index"]}/_update/{id}", $$"""{ "doc": { "{{field}}": 1 } }""");
        Assert.True(reply["result"] is not null, $"The second writer was refused: {reply}");
        Updates++;
        return [.. fields, (id, field)];
    }

    public void NoteErased(HashSet<(int Id, string Field)> before, ILookup<int, JsonNode> copies)
    {
        foreach ((int, string) field in before.Except(FieldsOf(copies)))
            _erased.Enqueue(field);
    }

    /// <param name="orders">The orders that the source has had all along. The fields of any other may go with it.</param>
    public void AssertNothingErased(ILookup<int, Fact> orders)
    {
        while (_erased.TryDequeue(out (int Id, string Field) erased))
            Assert.False(
                orders.Contains(erased.Id),
                $"The engine erased the second writer's {erased.Field} of order {erased.Id}."
            );
    }

    private static HashSet<(int Id, string Field)> FieldsOf(ILookup<int, JsonNode> copies) =>
        [
            .. from document in copies
            from copy in document
            from field in copy["_source"].AsObject()
            where field.Key.StartsWith(Prefix, StringComparison.Ordinal)
            select (document.Key, field.Key),
        ];
}
