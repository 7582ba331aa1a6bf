using SyncEngine.Values;

namespace SyncEngine.Catalog;

/// <summary>Guesses from a column's name and type whether it holds a secret.</summary>
internal static class SecretColumns
{
    private static readonly string[] SecretWords =
        "password passwd pwd pw pass passphrase passcode secret token salt digest hash apikey otp totp credential encrypted ciphertext ssn cvv cvc iban pin jwt".Split(
            ' '
        );

    /// <summary>
    /// Secret words that also match at the end of a longer word, as in <c>authtoken</c>, because no harmless word ends
    /// in them.
    /// </summary>
    private static readonly string[] SecretParts = "password passwd passhash pwhash token secret privkey apikey".Split(
        ' '
    );
    private static readonly string[] SecretPhrases =
    [
        .. "api private priv access secret license licence encryption signing session auth stripe aws ssh master authenticator factor"
            .Split(' ')
            .Select(word => $"{word} key"),
        .. "recovery backup reset verification confirmation security activation"
            .Split(' ')
            .Select(word => $"{word} code"),
        "card number",
        "card no",
        "mfa seed",
        "connection string",
        "credit card",
        "security stamp",
        "security answer",
        "social security",
        "national id",
        "account number",
    ];

    /// <summary>
    /// Whether the column seems to hold a secret. Times, booleans and most numbers do not, such as
    /// <c>password_changed_at</c> or <c>token_count</c>.
    /// </summary>
    public static bool IsSecret(TableInfo table, Column column)
    {
        string[] words = NameWords.Stems(column.Name);
        if (column.Type.IsPointInTime || column.Type.HoldsLooseTimes || column.Type.Kind == ValueKind.Boolean)
            return false;
        if (column.Type.IsNumber)
            return words
                is [.., "pin" or "ssn" or "cvv" or "cvc" or "otp"]
                    or [.., "card", "number"]
                    or [.., "pin", "code"];

        bool isTablesSecret =
            words is ["key" or "seed" or "code" or "value"]
            && NameWords.Stems(table.Name).Any(word => IsSecretWord(word) || word is "mfa" or "key");
        return isTablesSecret || IsSecretName(column.Name);
    }

    public static bool IsSecretName(string name)
    {
        string[] words = NameWords.Stems(name);
        string spaced = $" {string.Join(' ', words)} ";
        return words.Any(IsSecretWord)
            || SecretPhrases.Any(phrase => spaced.Contains($" {phrase} ", StringComparison.Ordinal));
    }

    private static bool IsSecretWord(string word) =>
        SecretWords.Contains(word)
        || SecretParts.Any(part => word.EndsWith(part, StringComparison.Ordinal))
        || word.Contains("password", StringComparison.Ordinal);
}
