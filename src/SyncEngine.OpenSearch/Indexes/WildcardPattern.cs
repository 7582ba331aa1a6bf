namespace SyncEngine.OpenSearch.Indexes;

internal static class WildcardPattern
{
    /// <summary>The only wildcard is <c>*</c>, and it passes over dots.</summary>
    public static bool Matches(ReadOnlySpan<char> pattern, ReadOnlySpan<char> text)
    {
        int star = pattern.IndexOf('*');
        if (star < 0)
            return text.SequenceEqual(pattern);
        if (!text.StartsWith(pattern[..star]))
            return false;

        for (int rest = star; rest <= text.Length; rest++)
        {
            if (Matches(pattern[(star + 1)..], text[rest..]))
                return true;
        }

        return false;
    }
}
