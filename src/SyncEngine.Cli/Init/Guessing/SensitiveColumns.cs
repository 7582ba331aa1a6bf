using SyncEngine.Catalog;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init.Guessing;

/// <summary>
/// Guesses which columns a draft should not show. It takes in more names than <see cref="SecretColumns"/>, which also
/// decides what a running copy holds back: a wrong guess in a draft is read by a person, and costs one option.
/// </summary>
internal static class SensitiveColumns
{
    private static readonly string[] CodePurposes =
        "access invite invitation auth authorization login unlock join sms mfa pairing device".Split(' ');

    private static readonly string[] CredentialWords = "auth authorization bearer cookie dsn hmac mfa nonce".Split(' ');

    public static bool IsSensitive(SourceSchema schema, TableInfo table, Column column) =>
        SecretColumns.IsSecret(table, column) || (LooksSensitive(table, column) && !schema.IsLinked(table, column));

    private static bool LooksSensitive(TableInfo table, Column column)
    {
        string[] words = NameWords.Stems(column.Name);
        if (words is [.., var purpose, "code"])
            return CodePurposes.Contains(purpose);

        bool isIpAddress =
            column.Type.Name is "inet" or "cidr"
            || words.Any(word => word is "ip" or "ipv" or "ipaddress" or "ipaddr")
            || words is [.., "remote", "addr" or "address"];
        bool isKey = words is ["key"] or [.., not ("sort" or "partition"), "key"];
        bool isVariable = words is ["value"] && NameWords.Stems(table.Name).Any(word => word is "env" or "environment");
        return column.Type.Kind
                is ValueKind.Text
                    or ValueKind.Other
                    or ValueKind.Any
                    or ValueKind.Uuid
                    or ValueKind.Array
            && (isIpAddress || isKey || isVariable || words.Intersect(CredentialWords).Any());
    }
}
