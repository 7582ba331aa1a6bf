namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Matches names against OpenSearch's simple patterns, in which the only wildcard is <c>*</c>.</summary>
internal static class WildcardPattern
{
    /// <summary>Whether the whole text matches the pattern. <c>*</c> matches any characters, including dots.</summary>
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
