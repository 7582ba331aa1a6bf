using System.Reflection;
using System.Runtime.CompilerServices;

namespace SyncEngine.Domains;

/// <summary>
/// Waits for the <c>async void</c> methods that a transform starts. Otherwise their edits to an entity would be lost,
/// and their exceptions would end the process.
/// </summary>
internal sealed class AsyncVoidTracker : SynchronizationContext
{
    private const BindingFlags Declared =
        BindingFlags.Public
        | BindingFlags.NonPublic
        | BindingFlags.Instance
        | BindingFlags.Static
        | BindingFlags.DeclaredOnly;

    private readonly TaskCompletionSource _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private int _open = 1;
    private Exception? _error;

    public static bool IsIn(Type type) =>
        type.GetMethods(Declared)
            .Any(method => method.ReturnType == typeof(void) && method.IsDefined(typeof(AsyncStateMachineAttribute)));

    public static Task RunAsync(Action call)
    {
        var context = new AsyncVoidTracker();
        context.Run(call);
        return context._ended.Task;
    }

    public override void OperationStarted() => Interlocked.Increment(ref _open);

    public override void OperationCompleted()
    {
        if (Interlocked.Decrement(ref _open) == 0)
            _ = _error is null ? _ended.TrySetResult() : _ended.TrySetException(_error);
    }

    public override void Post(SendOrPostCallback d, object? state)
    {
        OperationStarted();
        ThreadPool.QueueUserWorkItem(_ => Run(() => d(state)));
    }

    private void Run(Action step)
    {
        SynchronizationContext? outer = Current;
        SetSynchronizationContext(this);
        try
        {
            step();
        }
        catch (Exception error)
        {
            _error ??= error;
        }
        finally
        {
            SetSynchronizationContext(outer);
            OperationCompleted();
        }
    }
}
