using System.Reflection;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using SyncEngine.Hosting;

namespace SyncEngine.Tests.Unit;

public sealed class StoredNameTests
{
    /// <summary>Otherwise renaming a property would change the stored format. The released API fixes the names of public types and of Job.</summary>
    [Fact]
    public void Every_stored_member_of_an_internal_type_has_an_explicit_name()
    {
        PropertyInfo[] stored =
        [
            .. from context in typeof(Engine).Assembly.GetTypes()
            where context.IsSubclassOf(typeof(JsonSerializerContext))
            from info in context.GetProperties()
            where info.PropertyType.IsSubclassOf(typeof(JsonTypeInfo))
            let type = info.PropertyType.GenericTypeArguments[0]
            where type.Assembly == typeof(Engine).Assembly && !type.IsPublic && type != typeof(Job)
            from member in type.GetProperties()
            where member.CanWrite && !member.IsDefined(typeof(JsonIgnoreAttribute))
            select member,
        ];

        Assert.InRange(stored.Length, 100, 1000);
        Assert.Empty(
            stored
                .Where(member => !member.IsDefined(typeof(JsonPropertyNameAttribute)))
                .Select(member => $"{member.DeclaringType.Name}.{member.Name}")
        );
    }
}
