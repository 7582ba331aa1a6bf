using SyncEngine.Faults;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Target.Planning;

/// <summary>One pipeline's part of a write, with its result.</summary>
/// <param name="isFirstTry">See <see cref="EntityBatch.IsFirstTry"/>.</param>
internal sealed class PipelineBatch(SqlTargetContext context, bool isFirstTry)
{
    public SqlTargetContext Context => context;

    public bool IsFirstTry => isFirstTry;

    public WriteResult Result { get; } = new();
}

/// <summary>
/// One entity in a write, and its outcome. The first outcome is counted in the pipeline's result, and any later one is
/// ignored.
/// </summary>
/// <param name="position">The entity's position in the whole write. Its rows carry the same number.</param>
internal sealed class EntityWrite(PipelineBatch batch, MappedEntity entity, int position)
{
    public PipelineBatch Batch => batch;

    public MappedEntity Entity => entity;

    public int Position => position;

    /// <summary>Whether the entity has been neither written nor failed.</summary>
    public bool IsPending { get; private set; } = true;

    public SyncException? Error { get; private set; }

    /// <summary>
    /// Why the entity could not be written together with its cycle. It is added to the error about a moved row, because
    /// entities that keep rows for each other would only name each other, and not the constraint in their way.
    /// </summary>
    public SyncException? CycleError { get; set; }

    /// <param name="isHeld">Whether the target had any row of the entity. A delete is counted only then.</param>
    /// <param name="isUnchanged">Whether the target held all of the entity already, so that no row was touched.</param>
    public void Succeed(bool isHeld, bool isUnchanged)
    {
        if (!IsPending)
            return;

        IsPending = false;
        if (entity.Rows is not null && isUnchanged)
            batch.Result.Unchanged++;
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
        if (error.Code == MessageCode.RowMoved && CycleError is { } cycle)
            Error = new(error.Fault, error.Code, $"{error.Message} Writing both together failed too: {cycle.Message}")
            {
                Detail = error.Detail,
            };
        batch.Result.Failures.Add(new(entity.Key, Error));
    }
}
