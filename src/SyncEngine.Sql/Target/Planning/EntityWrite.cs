using SyncEngine.Faults;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target.Planning;

/// <summary>One feed's part of a write.</summary>
/// <param name="isFirstTry">See <see cref="EntityBatch.IsFirstTry"/>.</param>
internal sealed class PipelineBatch(SqlTargetContext context, bool isFirstTry)
{
    public SqlTargetContext Context => context;

    public bool IsFirstTry => isFirstTry;

    public WriteResult Result { get; } = new();
}

/// <summary>An entity that is to be written, and how that went. Its first outcome counts in the feed's result, and any later one is ignored.</summary>
/// <param name="position">In the whole write, as its rows have it.</param>
internal sealed class EntityWrite(PipelineBatch batch, MappedEntity entity, int position)
{
    public PipelineBatch Batch => batch;

    public MappedEntity Entity => entity;

    public int Position => position;

    /// <summary>Whether it has neither been written nor failed.</summary>
    public bool IsPending { get; private set; } = true;

    public SyncException? Error { get; private set; }

    /// <param name="isHeld">Whether the target had any row of it.</param>
    public void Succeed(bool isHeld)
    {
        if (!IsPending)
            return;

        IsPending = false;
        if (entity.Rows is not null)
            batch.Result.Written++;
        else if (isHeld)
            batch.Result.Deleted++;
    }

    public void Fail(SyncException error)
    {
        if (!IsPending)
            return;

        (IsPending, Error) = (false, error);
        batch.Result.Failures.Add(new(entity.Key, error));
    }
}
