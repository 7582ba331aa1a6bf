using System.CommandLine;
using SyncEngine.Catalog;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.OpenSearch;
using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Cli.Init;

/// <summary>
/// <c>syncengine init</c>: writes a working domain from a table or a whole schema. No file is written until the domain
/// has been planned, and no existing file is overwritten.
/// </summary>
internal sealed class InitCommand(ParseResult parsed, Terminal terminal, CancellationToken cancel)
{
    private readonly string _config = CommandHost.PathOf(parsed.GetValue(CommandHost.Config));
    private readonly bool _copiesAll = parsed.GetValue(InitOptions.All);
    private readonly string _from = parsed.GetValue(InitOptions.From) ?? "source";

    private string Home => Path.GetDirectoryName(_config)!;

    public static Command Create(Terminal terminal)
    {
        var command = new Command(
            "init",
            "Writes a new domain from a table and its foreign keys, or from a whole schema."
        );
        Array.ForEach(InitOptions.Every, command.Add);
        command.SetAction((parsed, cancel) => new InitCommand(parsed, terminal, cancel).RunAsync());
        return command;
    }

    private async Task<int> RunAsync()
    {
        if (parsed.GetValue(InitOptions.Editor))
            return await WriteEditorFilesAsync();

        ValidateOptions();
        SettingsDraft? settings = PlanSettings();
        await using var host = new CommandHost(_config, terminal, unsaved: settings?.Values);
        string to = parsed.GetValue(InitOptions.To) ?? settings?.TargetName ?? DefaultTarget(host.Settings);
        (DomainDraft draft, DomainFolder folder) = await DraftAsync(host, to);

        var files = new InitFileWriter(Home);
        files.WriteJson(Path.Combine(folder.Path, "target.json"), "target", draft.Target);
        if (draft.Search is { } search)
            files.WriteJson(Path.Combine(folder.Path, "search.json"), "search", search);
        string? keyFile = settings?.Write(files, _config);
        EditorSupport.Write(Home, [folder]);

        NewDomainCheck check = await WriteSourceAsync(host.Engine, draft, folder, files);
        IReadOnlyList<string> ddl = _copiesAll ? [] : check.Result.Ddl;
        if (ddl.Count > 0)
            files.Write(Path.Combine(folder.Path, "target.sql"), string.Join('\n', ddl));

        List<string> decisions =
        [
            .. check
                .ErrorsWithoutSql.Concat(check.TargetErrors)
                .Concat(check.TimeZoneProblems)
                .Select(problem => $"{problem.Message} {problem.Fix}".TrimEnd())
                .Distinct(),
            .. draft.Notes,
        ];
        if (check.ListSecretMembers().Except(draft.LeadingColumns).ToList() is [_, ..] members)
            decisions.Insert(
                0,
                $"SHOWN, though they look like secrets: {string.Join(", ", members)}. \"exclude\" in source.json leaves a column out."
            );
        if (check.Failure is { } failure)
            decisions.Insert(0, $"The domain could not be tried: {failure}");
        Report(
            new(folder.Name, files.Displayed, decisions, ddl, settings?.PasswordVariables ?? [])
            {
                SourceSql = check.DbaStatements(_copiesAll ? null : draft.Tables),
                Coverage = check.Result.Coverage,
                Sample = check.Sample,
                DocumentSizes = check.DocumentSizes,
                ControlConnection = host.Settings.Control ?? _from,
                ApiKeyFile = keyFile,
                Folder = TextFile.Display(folder.Path),
                AdvisedIndexes = check.AdvisedIndexes,
            }
        );
        return ExitCodes.InSync;
    }

    private async Task<int> WriteEditorFilesAsync()
    {
        await using var existing = CommandHost.Open(parsed, terminal);
        EditorSupport.Write(Home, existing.Engine.Project.Discover());
        TextWriter output = parsed.GetValue(InitOptions.Json) ? terminal.Error : terminal.Out;
        output.WriteLine("Wrote .syncengine/ with the JSON Schemas, and a project file in each domain's folder.");
        output.WriteLine(
            "A JSON file names its schema in a line such as \"$schema\": \"../../.syncengine/source.schema.json\"."
        );
        return ExitCodes.InSync;
    }

    private void ValidateOptions()
    {
        if (string.IsNullOrEmpty(parsed.GetValue(InitOptions.Table)) != _copiesAll)
            throw UsageError.Of(
                "init",
                _copiesAll ? "--all takes every table." : "No table is named.",
                "Give either --table orders, or --all."
            );
        int? depth = parsed.GetValue(InitOptions.Depth);
        if (_copiesAll && (depth is not null || parsed.GetValue(InitOptions.Include) is [_, ..]))
            throw UsageError.Of(
                "--all",
                "It takes every table, so --include and --depth mean nothing.",
                "Use --exclude."
            );
        if (depth is < 0 or > 10)
            throw UsageError.Of("--depth", "The depth is out of range.", "Give 0 to 10.");
    }

    private string DefaultTarget(SyncSettings settings)
    {
        bool Has(string name) => settings.ConnectionNames.Contains(name, StringComparer.OrdinalIgnoreCase);
        return Has("target") && (_copiesAll || !Has("search")) ? "target" : "search";
    }

    private SettingsDraft? PlanSettings()
    {
        (string? source, string? target) = (parsed.GetValue(InitOptions.Source), parsed.GetValue(InitOptions.Target));
        if (File.Exists(_config))
        {
            return (source ?? target) is null
                ? null
                : throw UsageError.Of(
                    TextFile.Display(_config),
                    "The file exists, and is never overwritten.",
                    "Add connections to it by hand, and name them with --from and --to."
                );
        }

        static string? Preset(string name) =>
            Environment.GetEnvironmentVariable($"Sync__Connections__{name}__Url")
            ?? Environment.GetEnvironmentVariable($"Sync__Connections__{name}__ConnectionString");
        string? to = parsed.GetValue(InitOptions.To)
            ?? Array.Find(["search", "target"], name => target is null && Preset(name) is not null);
        source ??= Preset(_from)
            ?? throw UsageError.Of(
                "init",
                "There are no settings yet.",
                "Give the source, as in --source postgres://user@host/database."
            );
        target ??= (to is null ? null : Preset(to)) ?? InitOptions.LocalSearch;
        return new(
            Home,
            (_from, ConnectionText.Parse(source, "--source", Home)),
            (to, ConnectionText.Parse(target, "--target", Home))
        );
    }

    private async Task<(DomainDraft, DomainFolder)> DraftAsync(CommandHost host, string to)
    {
        ConnectorRegistry connectors = host.Engine.Connectors;
        IDatabase source = connectors.Require<IDatabase>(new(_from, new Place("--from")), "a database");
        IConnector target = connectors.Require<IConnector>(new(to, new Place("--to")), "a connection");
        if (target == source)
            throw UsageError.Of("--to", "The tables would be synced onto themselves.", "Name another connection.");
        if (_copiesAll && target is not IDatabase)
            throw UsageError.Of(
                "--all",
                "A whole schema is copied to a database, not to an index.",
                "Name one with --target or --to."
            );

        TableInfo? root = _copiesAll ? null : await FindRootAsync(source);
        string name = parsed.GetValue(InitOptions.Name)
            ?? string.Concat((root?.Name ?? "copy").Select(letter => char.IsLetterOrDigit(letter) ? letter : '_'));
        DomainFolder folder = InitFileWriter.PlanFolder(host.Settings.DomainsFolder, name);
        SourceSchema schema = await SourceSchema.ReadAsync(source, root, cancel);
        var exclude = new TableSelection("--exclude", parsed.GetValue(InitOptions.Exclude) ?? [], schema, root);
        var draft = new DomainDraft(schema, _from)
        {
            Target = { ["connection"] = to },
            SupportsLogCapture = source.LogOf(name) is not null,
        };
        if (root is null)
        {
            await SchemaCopyDrafter.FillAsync(
                draft,
                schema,
                await ListSchemasAsync(source),
                exclude,
                (IDatabase)target,
                cancel
            );
            return (draft, folder);
        }

        var include = new TableSelection("--include", parsed.GetValue(InitOptions.Include) ?? [], schema, root);
        if (include.Tables.Intersect(exclude.Tables).FirstOrDefault() is { } both)
            throw UsageError.Of("--include", $"{both.Name} is excluded too.", "Name it in only one of the options.");

        var options = new EntityPlanOptions(
            include,
            exclude,
            parsed.GetValue(InitOptions.Depth),
            target is not IDatabase
        );
        var planner = new EntityPlanner(schema, source, options, cancel);
        var entity = new EntityDrafter(await planner.PlanAsync(root), draft);
        entity.AddSource(planner, schema, options.IsDocument);
        if (target is IDatabase tables)
        {
            await entity.AddTablesAsync(tables, cancel);
            return (draft, folder);
        }

        string index = string.Concat(
                name.ToLowerInvariant().Select(letter => char.IsLetterOrDigit(letter) || letter == '-' ? letter : '_')
            )
            .TrimStart('_', '-');
        entity.AddIndex(index, await FindIndexAsync((OpenSearchConnector)target, index));
        return (draft, folder);
    }

    /// <summary>The schemas that have a table or a sequence of the application.</summary>
    private async Task<IEnumerable<string>> ListSchemasAsync(IDatabase source)
    {
        IEnumerable<TableName> tables =
            from table in await source.ListAllTablesAsync(cancel)
            where !table.IsEngines
            select table.Name;
        IReadOnlyList<Sequence> sequences = source.Sequences is { } store ? await store.ListAsync(cancel) : [];
        return tables.Concat(sequences.Select(sequence => sequence.Name)).Select(name => name.Schema).OfType<string>();
    }

    private async Task<TableInfo> FindRootAsync(IDatabase source)
    {
        var problems = new Problems();
        var name = TableName.Parse(parsed.GetValue(InitOptions.Table)!);
        TableInfo table = await source.ResolveTableAsync(name, new Place("--table"), problems, cancel)
            ?? throw new ConfigurationException(problems.All);
        return table.RowKey.Count > 0
            ? table
            : throw UsageError.Of(
                "--table",
                $"{table.Name} has no primary key, so nothing says what an entity is.",
                "Add one, or write source.json by hand with a \"leading_column\"."
            );
    }

    /// <summary>
    /// Returns null if the index does not exist or the server cannot be reached. An unreachable server does not stop
    /// <c>init</c>; the check of the new domain reports it.
    /// </summary>
    private async Task<IndexState?> FindIndexAsync(OpenSearchConnector server, string index)
    {
        try
        {
            return await IndexAdmin.DescribeAsync(server.Client, index, cancel);
        }
        catch (SyncException)
        {
            return null;
        }
    }

    /// <summary>
    /// Writes <c>source.json</c> and checks the domain. Log capture may be tried first, since only the check shows
    /// whether the source is ready for it and whether a DBA has to create the publication.
    /// </summary>
    private async Task<NewDomainCheck> WriteSourceAsync(
        Engine engine,
        DomainDraft draft,
        DomainFolder folder,
        InitFileWriter files
    )
    {
        string? asked = parsed.GetValue(InitOptions.Capture);
        string path = Path.Combine(folder.Path, "source.json");
        if (asked == "log" || (asked is null && _copiesAll && draft.SupportsLogCapture))
        {
            NewDomainCheck logged = await TryAsync(Capture.Log);
            if (asked == "log" || (logged.Failure is null && logged.LogObstacle is null))
            {
                files.WriteJson(path, "source", draft.Source(Capture.Log, logged.Publication));
                draft.Notes.Add(
                    $"From its first run the domain reads a replication slot, which makes the source keep its log. `syncengine reset {folder.Name}` drops it, unless other domains read it too."
                );
                return logged;
            }

            if (logged.LogObstacle is { } problem)
                draft.Notes.Add($"The source is not ready for log capture, so it is polled. {problem.Message}");
        }

        draft.Notes.AddRange(draft.ExplainPolling());
        return await TryAsync(Capture.Poll);

        Task<NewDomainCheck> TryAsync(Capture capture)
        {
            files.WriteJson(path, "source", draft.Source(capture));
            return NewDomainCheck.RunAsync(engine, folder, takesSample: !_copiesAll, cancel);
        }
    }

    private void Report(InitReport report)
    {
        if (parsed.GetValue(InitOptions.Json))
            JsonOutput.Write(terminal, [report]);
        else
            terminal.Print(report.Lines());
    }
}
