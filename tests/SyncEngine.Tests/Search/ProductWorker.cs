namespace SyncEngine.Tests.Search;

/// <summary>One worker over a few products with nested variants, and every way in which a mapping can repeat a hidden value.</summary>
public sealed class ProductWorker : IAsyncLifetime
{
    public const string ReadKey = "made-up-read-key",
        Origin = "https://shop.example";

    public Sandbox Box { get; } = new();

    public Database Source { get; private set; }

    public Served Api { get; private set; }

    public async ValueTask InitializeAsync()
    {
        Source = Box.Connect("source", "postgres");
        Source.Execute(
            """
            create table products (id integer primary key, name text, brand text, sku text, price numeric(8,2), added date, sold boolean,
              tags text[], lat float8, lon float8, email text, notes jsonb);
            create table variants (variant_id serial primary key, id integer, colour text, size integer, cost text);
            insert into products values
              (1, 'Crêpe pan', 'Hearth', 'PAN-1', 10, '2020-01-05', true, '{kitchen,Crème brûlée}', 48.14, 11.58, 'zebra@x.test', '{"pin": "zebra", "shelf": "low"}'),
              (2, 'Camping kettle', 'Fjäll', 'KET-2', 20, '2021-06-01', false, '{kitchen,outdoors}', 48.8, 11.0, 'zebra@y.test', null),
              (3, 'AC/DC adapter', 'Volt', 'AC 3', 30.5, '2021-06-01', true, '{}', 52.5, 13.4, null, null),
              (4, '27" monitor, 16:9', 'Volt', 'MON-4', 200, null, true, '{office}', 40, -74, null, null),
              (5, 'Hello kettles', 'New York', 'a..b', 15, null, false, '{kitchen}', 35, 139, null, null),
              (6, 'The nettle tea of O''Brien''s', '', null, 5, null, null, null, -17, 179.9, null, null);
            insert into variants (id, colour, size, cost) values (1, 'black', 24, 'zebra'), (1, 'black', 28, 'zebra'), (2, 'Écru white', 1, null),
              (2, 'black', 2, null), (5, 'red', 30, null);
            insert into products (id, name, brand) select n, 'Filler', 'b' || case when n % 2 = 0 then n % 22 else n end from generate_series(100, 4000) n
            """
        );
        Box.Domain(
            "products",
            """{ "leading_column": "id", "tables": [{ "table": "products" }, { "table": "variants" }] }""",
            $$"""
            { "connection": "search", "index": "{{Box.ConnectSearch().Name}}",
              "document": { "source": "products", "children": { "variants": { "source": "variants", "order_by": ["size"], "columns": ["colour", "size", "cost"] } } },
              "settings": { "number_of_shards": 3, "number_of_replicas": 0, "max_result_window": 60000,
                "analysis": { "analyzer": { "folded": { "tokenizer": "standard", "filter": ["lowercase", "asciifolding", "stop"] } } } },
              "mappings": { "properties": {
                "name": { "type": "text", "analyzer": "folded", "copy_to": "everything", "fields": { "keyword": { "type": "keyword" } } },
                "tags": { "type": "text", "analyzer": "folded", "fields": { "keyword": { "type": "keyword" } } },
                "brand": { "type": "keyword" }, "sku": { "type": "keyword" },
                "email": { "type": "text", "copy_to": "everything", "fields": { "keyword": { "type": "keyword" } } },
                "everything": { "type": "text" }, "contact": { "type": "alias", "path": "email" },
                "variants": { "type": "nested", "properties": { "colour": { "type": "text", "analyzer": "folded", "fields": { "keyword": { "type": "keyword" } } } } } } } }
            """
        );
        Box.Write(
            "domains/products/search.json",
            """
            { "public": true, "hidden": ["email", "notes.pin", "variants.cost"], "fields": ["name^3", "brand", "sku", "tags", "variants.colour", "everything"],
              "suggest": ["name", "tags", "variants.colour"], "facets": ["brand", "tags", "price", "added", "sold", "variants.colour", "variants.size"],
              "languages": { "en": "english", "de": "german" },
              "scoring": { "near": { "type": "distance", "latitude": "lat", "longitude": "lon", "within_km": [50, 100], "latitude_within": [5, 10] },
                           "large": { "field": "variants.size", "at_least": [30, 20, 2, 1] } } }
            """
        );
        await Box.Run();
        Box.Settings[nameof(Api)] = new JsonObject
        {
            ["Key"] = Served.Key,
            ["ReadKey"] = ReadKey,
            ["Origins"] = new JsonArray(Origin + "/"),
        };
        Api = await Served.Start(Box, withKey: false);
    }

    public ValueTask DisposeAsync()
    {
        Box.Dispose();
        return ValueTask.CompletedTask;
    }
}
