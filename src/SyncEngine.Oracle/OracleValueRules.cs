using System.Xml;
using System.Xml.Linq;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>How Oracle stores and compares values.</summary>
internal sealed class OracleValueRules : SqlValueRules
{
    /// <summary>Object types and BFILE cannot be read, because ODP.NET needs a special class for each.</summary>
    public override bool CanRead(ColumnType type) =>
        type.Kind != ValueKind.Other || type.Storage is "INTERVAL" or "ROWID" or "UROWID" or "XMLTYPE";

    public override object? ToStoredForm(object value, ColumnType type) =>
        value switch
        {
            "" => type.IsPadded ? " " : null,
            byte[] { Length: 0 } => null,
            DateTime time when type.Storage == "DATE" => time.AddTicks(-(time.Ticks % TimeSpan.TicksPerSecond)),
            string text when type.IsPointInTime && OracleTimeText.Parse(text, type) is null =>
                throw ValueCoercion.Refusal(value, type),
            long
            or int
            or short
                when type.Length is int digits && Int128.Abs(ValueOrder.ToInt64(value)) >= (long)Math.Pow(10, digits) =>
                throw ValueCoercion.Refusal(value, type),
            string when type.Kind == ValueKind.Decimal && !IsNumber(value) => throw ValueCoercion.Refusal(
                value,
                type,
                "every digit of the value"
            ),
            _ => value,
        };

    public override void EnsureEncodable(string text, ColumnType type)
    {
        if (!OracleCharsets.CanEncode(type.Charset!, text))
            throw ValueCoercion.Refusal(
                text,
                type,
                $"a character that the database's character set, {type.Charset}, lacks"
            );
    }

    /// <summary>The server reformats XML, so XML values are compared by structure.</summary>
    public override bool AreEquivalent(string left, string right, ColumnType type) =>
        type.Storage == "XMLTYPE" ? IsSameXml(left, right) : base.AreEquivalent(left, right, type);

    /// <summary>
    /// DECODE uses the column's collation, and it counts the padding of CHAR values, which bound text may lack. It does
    /// not accept LOBs.
    /// </summary>
    public override bool UpsertCanCompare(Column column) =>
        !IsLarge(column.Type)
        && column is { Collation: null, Type: { Kind: not ValueKind.Other } and not { IsPadded: true, Length: > 1 } };

    public override bool IsLarge(ColumnType type) => OracleTypes.IsLarge(type);

    /// <summary>
    /// Also widens RAW columns. The general rule does not, because binary columns have no length in the other
    /// databases.
    /// </summary>
    public override ColumnType? WiderThan(ColumnType held, ColumnType wanted) =>
        held.Storage == "RAW" && wanted.Kind == ValueKind.Binary ? wanted : base.WiderThan(held, wanted);

    /// <summary>Oracle enforces column types.</summary>
    public override bool HasSameStorageClass(object? wanted, object? stored) => true;

    /// <summary>A NUMBER is stored without trailing zeros.</summary>
    public override bool PreservesFormatting(ColumnType type) => false;

    private static bool IsNumber(object value) =>
        ExactNumber.From(value) is { } number && OracleNumbers.Encode(number) is not null;

    private static bool IsSameXml(string left, string right)
    {
        try
        {
            return XNode.DeepEquals(Normalized(left), Normalized(right));
        }
        catch (XmlException)
        {
            return false;
        }
    }

    /// <summary>Parses XML, turning CDATA into plain text and giving all empty elements the same form.</summary>
    private static XElement Normalized(string xml)
    {
        XElement root = XDocument.Parse(xml).Root!;
        foreach (XCData section in root.DescendantNodes().OfType<XCData>().ToList())
            section.ReplaceWith(section.Value);
        foreach (XElement empty in root.DescendantsAndSelf().Where(element => !element.Nodes().Any()).ToList())
            empty.RemoveNodes();
        return root;
    }
}
