using SyncEngine.Faults;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>One feed's part of a write.</summary>
/// <param name="isFirstTry">See <see cref="EntityBatch.IsFirstTry"/>.</param>
internal sealed class PipelineBatch(TableWriting writing, bool isFirstTry)
{
    public TableWriting Writing => writing;

    public bool IsFirstTry => isFirstTry;

    public WriteResult Result { get; } = new();
}

/// <summary>An entity that is to be written, and how that went. Its first outcome counts in the feed's result, and any later one is ignored.</summary>
/// <param name="position">In the whole write, as its rows have it.</param>
internal sealed class Member(PipelineBatch pipeline, MappedEntity entity, int position)
{
    public PipelineBatch Pipeline => pipeline;

    public MappedEntity Entity => entity;

    public int Position => position;

    /// <summary>Whether it has neither been written nor failed.</summary>
    public bool IsDue { get; private set; } = true;

    public SyncException? Error { get; private set; }

    /// <param name="isHeld">Whether the target had any row of it.</param>
    public void Succeed(bool isHeld)
    {
        if (!IsDue)
            return;

        IsDue = false;
        if (entity.Rows is not null)
            pipeline.Result.Written++;
        else if (isHeld)
            pipeline.Result.Deleted++;
    }

    public void Fail(SyncException error)
    {
        if (!IsDue)
            return;

        (IsDue, Error) = (false, error);
        pipeline.Result.Failures.Add(new(entity.Key, error));
    }
}
