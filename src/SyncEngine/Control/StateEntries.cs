using System.Globalization;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using SyncEngine.Sources;

namespace SyncEngine.Control;

/// <summary>
/// A domain's rows of <c>data_sync_state</c>, as read at one moment. The entry names and their JSON are a stored
/// format, and must not change.
/// </summary>
internal sealed class StateEntries(IReadOnlyDictionary<string, string> values)
{
    public const string WatermarkName = "watermark";

    /// <summary>The start of the last completed run of SPAR's engine, in the source's local time.</summary>
    public const string InheritedName = "inherited_watermark";

    /// <summary>
    /// Set by a process that waits for the domain's lock, to ask a worker that streams the log to release it.
    /// </summary>
    public const string WantedName = "lock_wanted";

    public const string LogPositionName = "log_position";
    public const string ProofName = "proof";
    public const string PausedName = "paused_at";
    public const string CancelledName = "cancelled_at";

    /// <summary>The result of the last verification.</summary>
    public const string LastVerifyName = "last_verify";
    public const string LastVerifyAtName = "last_verify_at";

    public const string FailurePrefix = "failure/";

    /// <summary>The prefix of the checkpoints of scans that write every entity.</summary>
    public const string CheckpointPrefix = "checkpoint/";
    public const string FullLoadName = CheckpointPrefix + "full";
    public const string RangeName = CheckpointPrefix + "range";
    public const string RebuildName = CheckpointPrefix + "rebuild";

    /// <summary>The prefix of the checkpoints of scans that compare entities.</summary>
    public const string ScanPrefix = "scan/";
    public const string RefreshName = ScanPrefix + "refresh";
    public const string AuditName = ScanPrefix + "audit";
    public const string VerifyName = ScanPrefix + "verify";

    public Watermark? Watermark => Read(WatermarkName, StateJsonContext.Default.Watermark);

    public ComparisonProof? Proof => Read(ProofName, StateJsonContext.Default.ComparisonProof);

    public string? Inherited => values.GetValueOrDefault(InheritedName);

    public DateTime? LastVerifyAt => Time(LastVerifyAtName);

    public bool IsLockWanted => values.ContainsKey(WantedName);

    public OperatorCommands Commands => new(Time(PausedName), Time(CancelledName));

    public IEnumerable<WorkFailure> Failures =>
        from name in Names
        where name.StartsWith(FailurePrefix, StringComparison.Ordinal)
        select Read(name, StateJsonContext.Default.WorkFailure)!;

    public IEnumerable<string> Names => values.Keys;

    public static async Task<StateEntries> ReadAsync(IControlStore control, CancellationToken cancel) =>
        new(await control.ReadStateAsync(cancel));

    /// <summary>Stores a value as JSON. Its type has to be one of those that <see cref="StateJsonContext"/> lists.</summary>
    public static Task SaveAsync<T>(IControlStore control, string name, T value, CancellationToken cancel)
        where T : class =>
        control.WriteStateAsync(name, JsonSerializer.Serialize(value, typeof(T), StateJsonContext.Default), cancel);

    /// <param name="time">Null removes the entry.</param>
    public static Task SaveTimeAsync(IControlStore control, string name, DateTime? time, CancellationToken cancel) =>
        control.WriteStateAsync(name, time?.ToString("O", CultureInfo.InvariantCulture), cancel);

    public static async Task ForgetAsync(
        IControlStore control,
        IEnumerable<WorkFailure> failures,
        CancellationToken cancel
    )
    {
        foreach (WorkFailure failure in failures)
            await control.WriteStateAsync(failure.EntryName, null, cancel);
    }

    public static Task AcknowledgeLogAsync(IControlStore control, IChangeLogReader log, CancellationToken cancel) =>
        log.AcknowledgeAsync(position => control.WriteStateAsync(LogPositionName, position, cancel), cancel);

    public string? Text(string name) => values.GetValueOrDefault(name);

    public T? Read<T>(string name, JsonTypeInfo<T> shape)
        where T : class => Text(name) is { } json ? JsonSerializer.Deserialize(json, shape) : null;

    public Checkpoint? Checkpoint(string name) => Read(name, StateJsonContext.Default.Checkpoint);

    public IEnumerable<(string Name, Checkpoint Checkpoint)> Checkpoints(string prefix) =>
        from name in Names.Order(StringComparer.Ordinal)
        where name.StartsWith(prefix, StringComparison.Ordinal)
        select (name, Checkpoint(name)!);

    /// <summary>
    /// The checkpoints of unfinished loads into the live target: a full load, a range or a shard, but not a rebuild.
    /// </summary>
    public IEnumerable<(string Name, Checkpoint Checkpoint)> Loads() =>
        Checkpoints(CheckpointPrefix).Where(load => load.Name != RebuildName);

    private DateTime? Time(string name) =>
        Text(name) is { } text
            ? DateTime.Parse(text, CultureInfo.InvariantCulture, DateTimeStyles.RoundtripKind)
            : null;
}

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
    IgnoreReadOnlyProperties = true
)]
[JsonSerializable(typeof(Checkpoint))]
[JsonSerializable(typeof(ComparisonProof))]
[JsonSerializable(typeof(WorkFailure))]
[JsonSerializable(typeof(DismissedErrors))]
[JsonSerializable(typeof(IReadOnlyList<string>))]
internal sealed partial class StateJsonContext : JsonSerializerContext;
