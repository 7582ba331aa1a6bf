namespace SyncEngine.Tests.Model;

public enum Kind
{
    // Faults, which befall the engine.
    Kill,
    KillAfterSending,
    DroppedRequest,
    LostReply,
    LostLock,
    TargetDown,

    // Operations, which people do to its servers and files.
    SourceMigration,
    SourceRewrite,
    OpenRewrite,
    Conversion,
    Refill,
    TargetMigration,
    TargetRewrite,
    QueryEdit,
    LayoutEdit,
    EmptiedTarget,
    RestoredTarget,
    Repoint,
    Rewind,
    Policy,
    SecondDomain,
}

/// <summary>Deals the kinds in shuffled order, so that each has struck before any strikes again.</summary>
public sealed class ShuffledKinds
{
    private readonly Kind[] _kinds;
    private readonly Random _random;
    private readonly Queue<Kind> _left = new();

    /// <param name="names">Kinds separated by commas, where <c>faults</c> and <c>operations</c> stand for all of theirs.</param>
    public ShuffledKinds(Mode mode, string? names, Random random)
    {
        IEnumerable<Kind> wanted = (names ?? "faults,operations").Split(',').SelectMany(Parse).Distinct();
        _kinds = [.. wanted.Where(kind => Applies(kind, mode))];
        _random = random;
    }

    public int Size => _kinds.Length;

    public static bool IsFault(Kind kind) => kind <= Kind.TargetDown;

    public Kind Draw()
    {
        if (_left.Count == 0)
        {
            _random.Shuffle(_kinds);
            Array.ForEach(_kinds, _left.Enqueue);
        }

        return _left.Dequeue();
    }

    /// <summary>For a fault that missed.</summary>
    public void PutBack(Kind kind) => _left.Enqueue(kind);

    private static bool Applies(Kind kind, Mode mode) =>
        !(mode.ToIndex && kind is Kind.TargetMigration or Kind.TargetRewrite);

    private static IEnumerable<Kind> Parse(string name) =>
        name.Trim() switch
        {
            "faults" => Enum.GetValues<Kind>().Where(IsFault),
            "operations" => Enum.GetValues<Kind>().Where(kind => !IsFault(kind)),
            var one => [Enum.Parse<Kind>(one.Replace("-", "").Replace(" ", ""), ignoreCase: true)],
        };
}
