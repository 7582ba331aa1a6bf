using SyncEngine.Targets;

namespace SyncEngine.OpenSearch.Indexes.Writing;

/// <summary>What the steps that write one batch share.</summary>
/// <param name="Version">The version of the batch's source snapshot.</param>
/// <param name="EnsureLockHeld">Throws if the domain's lock was lost.</param>
internal sealed record BatchWriteContext(
    long Version,
    WriteResult Result,
    Func<Task> EnsureLockHeld,
    CancellationToken Cancel
)
{
    /// <summary>Records the drafts that have an error as failed, and returns the others.</summary>
    public List<DocumentDraft> RecordFailures(IEnumerable<DocumentDraft> drafts)
    {
        List<DocumentDraft> valid = [];
        foreach (DocumentDraft draft in drafts)
        {
            if (draft.Error is { } error)
                Result.Failures.Add(new(draft.Key, error));
            else
                valid.Add(draft);
        }

        return valid;
    }
}
