using Microsoft.Extensions.Configuration;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Configuration;

/// <summary>
/// Reads one section of <c>appsettings.json</c>, and reports bad values and unknown names. Its messages never quote a
/// value, which may be a secret.
/// </summary>
internal sealed class SettingsSection(IConfigurationSection section, string file, Problems problems)
{
    private readonly List<string> _knownNames = [];
    private readonly List<SettingsSection> _sections = [];

    public string Name => section.Key;

    public Place Place => new(file, 0, section.Path);

    /// <summary>The folder that relative paths in the settings are resolved against.</summary>
    public string BaseFolder { get; init; } = "";

    /// <summary>The paths of all settings that the code has read from this section and from nested sections.</summary>
    public IEnumerable<string> KnownSettings =>
        _knownNames.Select(name => $"{section.Path}:{name}").Concat(_sections.SelectMany(child => child.KnownSettings));

    public string? Text(string name) => Find(name).Value is { Length: > 0 } value ? value : null;

    /// <summary>Reads a list, given as a JSON array or as one comma-separated value.</summary>
    public IReadOnlyList<string> Texts(string name) =>
        Text(name)?.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries)
        ?? [.. Find(name).GetChildren().Select(item => item.Value).OfType<string>()];

    /// <summary>
    /// Reads SQL statements, given as a JSON array or as one value. A single value is not split at commas.
    /// </summary>
    public IReadOnlyList<string> Statements(string name)
    {
        IReadOnlyList<string> statements = Text(name) is { } only ? [only] : Texts(name);
        // SQLite's driver hangs on a statement that contains a NUL character.
        if (statements.Any(statement => statement.Contains('\0')))
            Error(name, "A statement has a NUL character.", "Remove it.");
        return statements;
    }

    public TimeZoneInfo? Zone(string name)
    {
        if (Text(name) is not { } text)
            return null;
        if (TimeZoneInfo.TryFindSystemTimeZoneById(text.Trim(), out TimeZoneInfo? zone) && zone.HasIanaId)
            return zone;

        Error(
            name,
            "This is not a time zone known to this machine.",
            "Use an IANA name such as \"America/Vancouver\", and install tzdata."
        );
        return null;
    }

    public string? FilePath(string name) =>
        Text(name) is { } path ? Path.GetFullPath(path.Replace('\\', '/'), BaseFolder) : null;

    public bool? Boolean(string name) => Read(name, ValueText.ParseBoolean, "true or false");

    public int? Integer(string name, int least, int most) =>
        Read(name, text => ValueText.ParseInteger(text, least, most), $"a whole number from {least} to {most}");

    public TimeSpan? Duration(string name, TimeSpan least = default, TimeSpan? most = null) =>
        Read<TimeSpan>(
            name,
            text => ValueText.ParseDuration(text) is { } span && span >= least && !(span > most) ? span : null,
            $"a duration with its unit, such as \"30s\"{(most is null ? "" : $", from {least:c} to {most:c}")}"
        );

    public SettingsSection Section(string name) => Wrap(Find(name));

    public IEnumerable<SettingsSection> Sections() => section.GetChildren().Select(Wrap);

    public void Error(string name, string message, string fix) =>
        problems.Error(MessageCode.InvalidSetting, new Place(file, 0, $"{section.Path}:{name}"), message, fix);

    public void RejectUnknown()
    {
        foreach (string name in section.GetChildren().Select(child => child.Key))
        {
            if (!_knownNames.Exists(known => ConfigNode.SameSetting(known, name)))
                Error(name, $"\"{name}\" is not a setting here.", Problems.Suggest(name, _knownNames));
        }
    }

    private SettingsSection Wrap(IConfigurationSection child)
    {
        _sections.Add(new(child, file, problems) { BaseFolder = BaseFolder });
        return _sections[^1];
    }

    private IConfigurationSection Find(string name)
    {
        _knownNames.Add(name);
        return section.GetChildren().FirstOrDefault(child => ConfigNode.SameSetting(child.Key, name))
            ?? section.GetSection(name);
    }

    private T? Read<T>(string name, Func<string, T?> parse, string expected)
        where T : struct
    {
        if (Text(name) is not { } text)
            return null;

        T? value = parse(text);
        if (value is null)
            Error(name, "The value is of the wrong form.", $"Write {expected}.");
        return value;
    }
}
