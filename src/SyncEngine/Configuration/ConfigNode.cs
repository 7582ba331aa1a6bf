using System.Globalization;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Configuration;

/// <summary>
/// A value in a user's JSON file, with its file and line for error messages. An object node records which settings the
/// code has read from it, so that <see cref="RejectUnknown"/> can report all others as unknown.
/// </summary>
internal sealed class ConfigNode
{
    private const int MaxDepth = 64;

    private readonly Problems _problems;
    private readonly List<string> _knownNames = [];
    private readonly List<(string Name, ConfigNode Value)> _children = [];
    private JsonTokenType _kind;
    private string _text = "";

    private ConfigNode(Place place, Problems problems)
    {
        Place = place;
        _problems = problems;
    }

    public Place Place { get; }

    public bool IsObject => _kind == JsonTokenType.StartObject;

    /// <summary>The paths of all settings that the code has read from this object and from nested objects.</summary>
    public IEnumerable<string> KnownSettings =>
        _knownNames
            .Select(name => $"{Place.Path}/{name}")
            .Concat(_children.SelectMany(child => child.Value.KnownSettings));

    public ConfigNode? this[string name]
    {
        get
        {
            _knownNames.Add(name);
            List<(string Name, ConfigNode Value)> found = _children.FindAll(child => SameSetting(child.Name, name));
            if (found.Count > 1)
                found[1].Value.Error($"\"{name}\" is given twice.", "Keep one.");
            return found is [{ Value: { _kind: not JsonTokenType.Null } value }, ..] ? value : null;
        }
    }

    public static ConfigNode? Load(string path, Problems problems, Encoding? codePage = null)
    {
        if (TextFile.Read(path, problems, codePage) is not { } text)
            return null;

        string file = TextFile.Display(path);
        byte[] utf8 = Encoding.UTF8.GetBytes(text);
        var reader = new Utf8JsonReader(
            utf8,
            new()
            {
                AllowTrailingCommas = true,
                CommentHandling = JsonCommentHandling.Skip,
                MaxDepth = MaxDepth,
            }
        );
        (int Offset, int Line) seen = (0, 1);
        try
        {
            reader.Read();
            ConfigNode root = Read(ref reader, "");
            reader.Read();
            return root.AsObject();
        }
        catch (Exception error) when (error is JsonException or InvalidOperationException)
        {
            var json = error as JsonException;
            var place = new Place(
                file,
                (int?)json?.LineNumber + 1 ?? seen.Line,
                json is null ? "" : $"column {json.BytePositionInLine + 1}"
            );

            // The JSON reader's own message is not used, because it quotes the text, which may be a password.
            if (reader.CurrentDepth >= MaxDepth - 1)
                problems.Error(
                    MessageCode.InvalidJson,
                    place,
                    $"The file is nested deeper than the limit of {MaxDepth} levels.",
                    "Flatten it."
                );
            else if (string.IsNullOrWhiteSpace(text))
                problems.Error(
                    MessageCode.InvalidJson,
                    new Place(file),
                    "The file is empty.",
                    "Write its settings between { and }."
                );
            else
                problems.Error(
                    MessageCode.InvalidJson,
                    place,
                    "This is not valid JSON.",
                    "Look here and just before for a missing comma or bracket, a single or curly quote, or a lone backslash."
                );
            return null;
        }

        ConfigNode Read(ref Utf8JsonReader reader, string pointer)
        {
            int start = (int)reader.TokenStartIndex;
            seen = (start, seen.Line + utf8.AsSpan(seen.Offset..start).Count((byte)'\n'));
            var node = new ConfigNode(new Place(file, seen.Line, pointer), problems) { _kind = reader.TokenType };
            if (node._kind is not (JsonTokenType.StartObject or JsonTokenType.StartArray))
            {
                node._text =
                    node._kind == JsonTokenType.String
                        ? reader.GetString()!
                        : Encoding.UTF8.GetString(reader.ValueSpan);
                return node;
            }

            while (reader.Read() && reader.TokenType is not (JsonTokenType.EndObject or JsonTokenType.EndArray))
            {
                string name = node.IsObject
                    ? reader.GetString()!
                    : node._children.Count.ToString(CultureInfo.InvariantCulture);
                if (node.IsObject)
                    reader.Read();
                node._children.Add((name, Read(ref reader, $"{pointer}/{ValueText.Abbreviate(name, 100)}")));
            }

            return node;
        }
    }

    public void Error(string message, string fix) => _problems.Error(MessageCode.InvalidSetting, Place, message, fix);

    public ConfigNode? Required(string name, string example)
    {
        ConfigNode? value = this[name];
        if (value is null)
            Error($"\"{name}\" is missing.", $"Add it, as in \"{name}\": {example}.");
        return value;
    }

    public ConfigNode? AsObject() => IsObject ? this : Wrong<ConfigNode>("an object in { }");

    public LocatedName? AsText() =>
        _kind != JsonTokenType.String || string.IsNullOrWhiteSpace(_text) ? Wrong<LocatedName>("text in double quotes")
        : _text.Contains('\0') ? Wrong<LocatedName>("text with no NUL character")
        : new(_text.Trim(), Place);

    public bool? AsBoolean() => ValueText.ParseBoolean(_text) ?? Wrong<bool?>("true or false");

    public int? AsInteger(int least, int most) =>
        ValueText.ParseInteger(_text, least, most) ?? Wrong<int?>($"a whole number from {least} to {most}");

    public double? AsNumber() =>
        double.TryParse(_text, NumberStyles.Float, CultureInfo.InvariantCulture, out double number)
        && double.IsFinite(number)
            ? number
            : Wrong<double?>("a number");

    public TimeSpan? AsDuration() =>
        ValueText.ParseDuration(_text)
        ?? Wrong<TimeSpan?>("a duration with its unit, such as \"5s\", \"2m\" or \"1h\"");

    /// <summary>Parses the value as a member of an enum. Files write the member's name in snake case.</summary>
    public T? AsChoice<T>()
        where T : struct, Enum
    {
        string[] names = Enum.GetNames<T>();
        int index = Array.FindIndex(names, name => SameSetting(name, _text.Trim()));
        if (index < 0)
            Error(
                $"\"{_text}\" is not a choice here.",
                Problems.Suggest(_text, names.Select(JsonNamingPolicy.SnakeCaseLower.ConvertName))
            );
        return index < 0 ? null : Enum.Parse<T>(names[index]);
    }

    /// <summary>The items of a list. A single value counts as a list of one.</summary>
    public IReadOnlyList<ConfigNode> AsList() =>
        _kind == JsonTokenType.StartArray ? [.. _children.Select(child => child.Value)] : [this];

    public IReadOnlyList<LocatedName> AsTexts() => [.. AsList().Select(item => item.AsText()).OfType<LocatedName>()];

    /// <summary>The members of an object whose keys the user chooses, such as column names.</summary>
    public IReadOnlyList<(LocatedName Name, ConfigNode Value)> AsMap()
    {
        HashSet<string> names = [];
        foreach ((string name, ConfigNode value) in _children.Where(child => !names.Add(child.Name)))
            value.Error($"\"{name}\" is given twice.", "Keep one.");
        if (AsObject() is null)
            return [];

        IEnumerable<(string Name, ConfigNode Value)> members = _children.DistinctBy(child => child.Name);
        return [.. members.Select(child => (new LocatedName(child.Name, child.Value.Place), child.Value))];
    }

    /// <summary>The value as unchecked JSON, to pass on to a server.</summary>
    public JsonNode? AsJson() =>
        _kind switch
        {
            JsonTokenType.StartObject => new JsonObject(
                AsMap().Select(child => KeyValuePair.Create(child.Name.Text, child.Value.AsJson()))
            ),
            JsonTokenType.StartArray => new JsonArray([.. _children.Select(child => child.Value.AsJson())]),
            JsonTokenType.String => JsonValue.Create(_text),
            _ => JsonNode.Parse(_text),
        };

    /// <summary>Every scalar value with its path, in the form that .NET configuration takes (<c>a:b:0</c>).</summary>
    public IEnumerable<KeyValuePair<string, string?>> Flatten(string path = "") =>
        _kind is JsonTokenType.StartObject or JsonTokenType.StartArray
            ? _children.SelectMany(child => child.Value.Flatten(path == "" ? child.Name : $"{path}:{child.Name}"))
            : [new(path, _kind == JsonTokenType.Null ? null : _text)];

    /// <summary>A digest of this node's settings, which its layout, comments and place in the file do not affect.</summary>
    public string Fingerprint => Values.Digest.Of(Flatten().Select(setting => $"{setting.Key}={setting.Value}"));

    /// <summary>
    /// Reports every setting of this object that the code did not read. Call it after reading the object.
    /// </summary>
    public void RejectUnknown()
    {
        foreach ((string name, ConfigNode value) in _children)
        {
            if (name is not ("$schema" or "$comment") && !_knownNames.Exists(known => SameSetting(known, name)))
                value.Error(
                    $"\"{ValueText.Abbreviate(name, 100)}\" is not a setting here.",
                    Problems.Suggest(name, _knownNames)
                );
        }
    }

    /// <summary>
    /// Compares setting names without case and underscores, so <c>leadingColumn</c> equals <c>leading_column</c>.
    /// </summary>
    public static bool SameSetting(string left, string right) =>
        left.Replace("_", "").Equals(right.Replace("_", ""), StringComparison.OrdinalIgnoreCase);

    private T? Wrong<T>(string expected)
    {
        Error("The value is of the wrong form.", $"Write {expected}.");
        return default;
    }
}
