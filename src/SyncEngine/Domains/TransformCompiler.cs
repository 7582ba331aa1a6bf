using System.Globalization;
using System.Text;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.Emit;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>Compiles a domain's C# files against the running framework, so that no SDK is needed.</summary>
internal static class TransformCompiler
{
    private const int MaxNesting = 200;

    private const string ImplicitUsings = """
        global using System;
        global using System.Collections.Generic;
        global using System.IO;
        global using System.Linq;
        global using System.Net.Http;
        global using System.Threading;
        global using System.Threading.Tasks;
        global using SyncEngine;
        """;

    public static byte[]? Compile(
        IReadOnlyDictionary<string, string> sources,
        IEnumerable<string> plugins,
        Problems problems
    )
    {
        // The compiler recurses, and a stack overflow cannot be caught.
        if (sources.FirstOrDefault(file => Nesting(file.Value) > MaxNesting).Key is { } deep)
        {
            problems.Error(
                MessageCode.TransformNotLoaded,
                new Place(TextFile.Display(deep)),
                $"The code is nested deeper than the limit of {MaxNesting} brackets.",
                "Flatten it."
            );
            return null;
        }

        string framework = Path.GetDirectoryName(typeof(object).Assembly.Location)!;
        IEnumerable<string> references = ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES")!)
            .Split(Path.PathSeparator)
            .Where(path => Path.GetDirectoryName(path) == framework)
            .Concat(TransformServices.SharedAssemblies.Select(shared => shared.Location))
            .Concat(plugins)
            .Distinct();
        var compilation = CSharpCompilation.Create(
            "DomainTransforms",
            sources
                .Append(new("usings", ImplicitUsings))
                .Select(file => CSharpSyntaxTree.ParseText(file.Value, path: file.Key, encoding: Encoding.UTF8)),
            references.Select(path => MetadataReference.CreateFromFile(path)),
            new CSharpCompilationOptions(
                OutputKind.DynamicallyLinkedLibrary,
                optimizationLevel: OptimizationLevel.Release,
                nullableContextOptions: NullableContextOptions.Enable
            )
        );

        using var image = new MemoryStream();
        EmitResult result = compilation.Emit(
            image,
            options: new EmitOptions(debugInformationFormat: DebugInformationFormat.Embedded)
        );
        IEnumerable<Diagnostic> errors = result.Diagnostics.Where(found => found.Severity == DiagnosticSeverity.Error);
        foreach (Diagnostic error in errors.Take(50))
        {
            FileLinePositionSpan span = error.Location.GetLineSpan();
            var place = new Place(
                TextFile.Display(span.Path ?? sources.Keys.First()),
                span.StartLinePosition.Line + 1,
                $"column {span.StartLinePosition.Character + 1}"
            );
            problems.Error(
                MessageCode.TransformNotLoaded,
                place,
                $"{error.Id}: {error.GetMessage(CultureInfo.InvariantCulture).TrimEnd('.')}.",
                "Correct the transform."
            );
        }

        return result.Success ? image.ToArray() : null;
    }

    private static int Nesting(string source)
    {
        (int depth, int deepest) = (0, 0);
        foreach (SyntaxToken token in SyntaxFactory.ParseTokens(source))
        {
            SyntaxKind kind = token.Kind();
            if (kind is SyntaxKind.OpenParenToken or SyntaxKind.OpenBraceToken or SyntaxKind.OpenBracketToken)
                deepest = Math.Max(deepest, ++depth);
            else if (kind is SyntaxKind.CloseParenToken or SyntaxKind.CloseBraceToken or SyntaxKind.CloseBracketToken)
                depth--;
        }

        return deepest;
    }
}
