using System.Reflection;
using System.Reflection.Metadata;
using System.Reflection.Metadata.Ecma335;
using System.Reflection.PortableExecutable;
using System.Runtime.InteropServices;
using System.Runtime.Loader;
using System.Security.Cryptography;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Domains;

/// <summary>A domain's transforms, from its source files and from the assemblies under <c>plugins/</c>.</summary>
internal sealed class TransformSet
{
    private readonly List<object> _transforms = [];
    private readonly List<byte[]> _images = [];
    private HashSet<string>? _literals;
    private bool _hasAsyncVoid;

    public bool IsEmpty => _transforms.Count == 0;

    /// <summary>Whether a transform could not be loaded, so that the columns it adds are unknown.</summary>
    public bool IsBroken { get; private set; }

    public string Fingerprint { get; private set; } = "";

    public TransformChain Chain { get; private set; } = new([], hasAsyncVoid: false);

    /// <summary>
    /// Keeps the load context alive, because a collectible context starts to unload once nothing refers to it.
    /// </summary>
    public AssemblyLoadContext? Context { get; private set; }

    public static TransformSet Load(DomainFolder folder, IServiceProvider services, Problems problems)
    {
        int errors = problems.ErrorCount;
        var set = new TransformSet();
        Dictionary<string, string> sources = folder
            .Files(".cs")
            .ToDictionary(path => path, path => TextFile.Read(path, problems, folder.CodePage) ?? "");
        Dictionary<string, byte[]> plugins = folder
            .Files(".dll", "plugins")
            .ToDictionary(path => path, File.ReadAllBytes);
        foreach (string stray in folder.MisplacedCode())
            problems.WarnInRuns(
                MessageCode.TransformIgnored,
                new(TextFile.Display(stray)),
                "The engine does not look for code here.",
                "Put a .cs file beside source.json, and an assembly under plugins/."
            );
        if (sources.Count + plugins.Count == 0)
            return set;

        set.Fingerprint = Digest.Of([
            .. sources.SelectMany(file => new[] { Path.GetFileName(file.Key), file.Value }),
            .. plugins.Values.Select(image => Convert.ToHexString(SHA256.HashData(image))),
        ]);
        var context = new PluginContext(plugins);
        set.Context = context;
        foreach ((string path, byte[] image) in MayHoldTransforms(plugins))
            Add(
                () => context.LoadFromAssemblyName(AssemblyName.GetAssemblyName(path)),
                image,
                new(TextFile.Display(path))
            );

        if (sources.Count > 0 && CompilationCache.GetOrAdd(set.Fingerprint, Compile) is { } compiled)
            Add(() => context.LoadFromStream(new MemoryStream(compiled)), compiled, folder.Place);

        set._transforms.Sort((a, b) => string.CompareOrdinal(SortKey(a), SortKey(b)));
        set.Chain = new(set._transforms, set._hasAsyncVoid);
        set.IsBroken = problems.ErrorCount > errors;
        if (set.IsEmpty && !set.IsBroken)
            problems.WarnInRuns(
                MessageCode.TransformIgnored,
                folder.Place,
                "The domain has C# code, but no class implements ITransform or IBatchTransform.",
                "Add \": ITransform\" to the class, or remove the code."
            );
        return set;

        byte[]? Compile() => TransformCompiler.Compile(sources, context.Paths, problems);

        void Add(Func<Assembly> load, byte[] image, Place place) =>
            set.AddTransforms(load, image, place, services, problems);

        static string SortKey(object transform) => $"{transform.GetType().Name} {transform.GetType().FullName}";
    }

    /// <summary>
    /// Whether the transforms' code contains this name as a string literal, and so may add it as a column.
    /// </summary>
    public bool Mentions(string name)
    {
        _literals ??= new(_images.SelectMany(image => Inspect(image, Literals, [])), StringComparer.OrdinalIgnoreCase);
        return _literals.Contains(name);
    }

    /// <summary>
    /// Creates a transform with its parameterless constructor, or else with the public one that has the most
    /// parameters.
    /// </summary>
    private static object Create(Type type, IServiceProvider services)
    {
        const BindingFlags AnyAccess = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic;
        ConstructorInfo constructor = type.GetConstructor(AnyAccess, [])
            ?? type.GetConstructors().MaxBy(candidate => candidate.GetParameters().Length)
            ?? throw new MissingMethodException("It has no public constructor.");
        return constructor.Invoke([.. constructor.GetParameters().Select(ValueOf)]);

        object? ValueOf(ParameterInfo parameter) =>
            services.GetService(parameter.ParameterType)
            ?? (
                parameter.HasDefaultValue
                    ? parameter.DefaultValue
                    : throw new MissingMethodException(
                        $"Nothing gives its {parameter.ParameterType.Name} {parameter.Name}."
                    )
            );
    }

    private static T Inspect<T>(byte[] image, Func<MetadataReader, T> read, T otherwise)
    {
        try
        {
            using var file = new PEReader(ImmutableCollectionsMarshal.AsImmutableArray(image));
            return file.HasMetadata ? read(file.GetMetadataReader()) : otherwise;
        }
        catch (BadImageFormatException)
        {
            return otherwise;
        }
    }

    /// <summary>
    /// The plugin assemblies that refer to <c>SyncEngine.Abstractions</c>, directly or through another plugin. Indirect
    /// references count because a transform may inherit its interface from a base class.
    /// </summary>
    private static IEnumerable<KeyValuePair<string, byte[]>> MayHoldTransforms(Dictionary<string, byte[]> plugins)
    {
        HashSet<string> names = [typeof(ITransform).Assembly.GetName().Name!];
        int known = 0;
        while (known < names.Count)
        {
            known = names.Count;
            names.UnionWith([.. plugins.Where(plugin => RefersTo(plugin.Value, names)).Select(NameOf)]);
        }

        return plugins.Where(plugin => RefersTo(plugin.Value, names)).DistinctBy(NameOf);

        static string NameOf(KeyValuePair<string, byte[]> plugin) =>
            Inspect(
                plugin.Value,
                metadata =>
                    metadata.IsAssembly ? metadata.GetString(metadata.GetAssemblyDefinition().Name) : plugin.Key,
                plugin.Key
            );
    }

    // A damaged file gives true, so that loading it is tried and the error is reported. A native library gives false.
    private static bool RefersTo(byte[] image, HashSet<string> names) =>
        image is not [(byte)'M', (byte)'Z', _, ..]
        || image.Length < 1024
        || Inspect(
            image,
            metadata =>
                metadata.AssemblyReferences.Any(handle =>
                    names.Contains(metadata.GetString(metadata.GetAssemblyReference(handle).Name))
                ),
            otherwise: false
        );

    private static List<string> Literals(MetadataReader metadata)
    {
        if (metadata.GetHeapSize(HeapIndex.UserString) <= 1)
            return [];

        List<string> literals = [];
        for (UserStringHandle at = MetadataTokens.UserStringHandle(1); !at.IsNil; at = metadata.GetNextHandle(at))
            literals.Add(metadata.GetUserString(at));
        return literals;
    }

    private void AddTransforms(
        Func<Assembly> load,
        byte[] image,
        Place place,
        IServiceProvider services,
        Problems problems
    )
    {
        _images.Add(image);
        string what = "The assembly";
        try
        {
            Type[] types = load().GetTypes();
            foreach (Type type in types.Where(type => type is { IsAbstract: false, ContainsGenericParameters: false }))
            {
                what = $"Transform {type.Name}";
                if (type.IsAssignableTo(typeof(ITransform)) || type.IsAssignableTo(typeof(IBatchTransform)))
                    _transforms.Add(type.IsValueType ? Activator.CreateInstance(type)! : Create(type, services));
            }

            if (types.FirstOrDefault(AsyncVoidTracker.IsIn) is not { } withAsyncVoid)
                return;

            _hasAsyncVoid = true;
            problems.WarnInRuns(
                MessageCode.AsyncVoidTransform,
                place,
                $"{(withAsyncVoid.DeclaringType ?? withAsyncVoid).Name} has an async void method or lambda. The engine waits for it.",
                "Await the work in an IBatchTransform instead, which is faster and can be cancelled."
            );
        }
        catch (Exception error)
            when (error
                    is BadImageFormatException
                        or IOException
                        or ReflectionTypeLoadException
                        or MissingMethodException
                        or TargetInvocationException
            )
        {
            problems.Error(
                MessageCode.TransformNotLoaded,
                place,
                $"{what} cannot be loaded: {error.GetBaseException().Message}",
                "A transform's constructor may take IConfiguration, ILogger and HttpClient. Its libraries go under plugins/."
            );
        }
    }

    /// <summary>
    /// Loads a domain's libraries apart from the engine's, so that they can be unloaded when the domain is reloaded.
    /// </summary>
    private sealed class PluginContext(Dictionary<string, byte[]> plugins) : AssemblyLoadContext(isCollectible: true)
    {
        /// <summary>
        /// The plugins' managed assemblies. Copies of the shared assemblies, which a plugin's build output contains,
        /// are left out so that the engine's own are used.
        /// </summary>
        public IReadOnlyList<string> Paths { get; } =
        [
            .. plugins
                .Where(plugin =>
                    TransformServices.SharedAssemblies.All(shared =>
                        shared.GetName().Name != Path.GetFileNameWithoutExtension(plugin.Key)
                    ) && Inspect(plugin.Value, metadata => metadata.IsAssembly, false)
                )
                .Select(plugin => plugin.Key),
        ];

        protected override Assembly? Load(AssemblyName name) =>
            Paths.FirstOrDefault(path => AssemblyName.GetAssemblyName(path).Name == name.Name) is { } path
                ? LoadFromStream(new MemoryStream(plugins[path]))
                : null;
    }
}
