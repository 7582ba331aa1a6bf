using SyncEngine.Tests.Guarantees;

namespace SyncEngine.Tests.Model;

/// <summary>Makes the trap for each fault.</summary>
public sealed class FaultInjectors(Mode mode, ServerProxies wires, Database control, ISyncer syncer)
{
    public FaultInjector For(Kind kind)
    {
        Side side = kind == Kind.TargetDown ? Side.Target : wires.AnySide();
        return new(side, wires.AnyPiece(side), () => Task.FromResult(Strike(kind))) { Lasts = kind == Kind.TargetDown };
    }

    private Wire Strike(Kind kind)
    {
        if (kind is Kind.Kill or Kind.KillAfterSending)
            syncer.Kill();
        if (kind is Kind.LostLock)
            control.Execute(CrashTests.LoseLock);

        return kind switch
        {
            Kind.LostLock or Kind.KillAfterSending => Wire.Pass,
            Kind.LostReply => Wire.DropReply,
            Kind.TargetDown when mode.ToIndex => Wire.Answer503,
            _ => Wire.DropRequest,
        };
    }
}
