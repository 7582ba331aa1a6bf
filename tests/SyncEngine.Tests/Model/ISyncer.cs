namespace SyncEngine.Tests.Model;

/// <summary>One way to run the engine.</summary>
public interface ISyncer
{
    /// <summary>What the engine said last.</summary>
    string Output { get; }

    Task StartAsync();

    /// <summary>Lets the engine work on the latest changes, with the trap, if any, in its way.</summary>
    Task SyncAsync(Kind kind, FaultInjector? trap);

    /// <summary>Kills the engine's process, from a trap.</summary>
    void Kill();

    /// <summary>Changes what the engine reads only when it starts.</summary>
    Task WhileStoppedAsync(Action change);

    /// <summary>Returns when the edit is in force.</summary>
    Task EditAsync(string domain, Action edit);

    /// <summary>The engine has to stop the domain, with these words.</summary>
    Task ExpectRefusalAsync(string words);

    /// <summary>The engine has to finish with just these entities in its error table.</summary>
    Task ExpectErrorsAsync(List<string> orders, Func<List<string>> recorded);

    /// <summary>With the source at rest, the engine has to come to claim success, and to be right.</summary>
    Task SettleAsync();
}
