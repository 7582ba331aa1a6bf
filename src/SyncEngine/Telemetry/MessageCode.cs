namespace SyncEngine.Telemetry;

/// <summary>
/// The stable code of a warning or an error, shown as <c>SE</c> and its number. Each has an entry in
/// <c>docs/troubleshooting.md</c>. Users search for these numbers, so never change or reuse one.
/// </summary>
internal enum MessageCode
{
    // Files, settings and arguments.
    UnreadableFile = 1001,
    InvalidJson = 1002,
    InvalidSetting = 1003,
    UnknownName = 1004,
    InvalidArgument = 1005,
    NotUtf8 = 1006,
    InvalidDomainFolder = 1007,
    NoSource = 1008,
    WrongConnectionType = 1009,
    TransformNotLoaded = 1010,
    TransformIgnored = 1011,
    AsyncVoidTransform = 1012,
    CheckIncomplete = 1013,
    InvalidSearchField = 1014,
    FieldMayNotBeHidden = 1015,

    // The source, and how its changes are found.
    InvalidQuery = 2001,
    InvalidLink = 2002,
    InvalidKey = 2003,
    InvalidStamp = 2004,
    StampIgnored = 2005,
    NullableStamp = 2006,
    MissingIndex = 2007,
    ChangesNotSeen = 2008,
    DeletesNotSeen = 2009,
    QueryCrossesEntities = 2010,
    QueryUsesClock = 2011,
    TablesNotCopied = 2012,
    OpenTransactionsHidden = 2013,
    TimeZoneUnknown = 2014,
    RowSecurity = 2015,
    RowsWithoutKey = 2016,
    InvalidMask = 2017,

    // Log capture.
    LogUnavailable = 2101,
    NothingToWatch = 2102,
    ReplicaIdentity = 2103,
    PublicationIncomplete = 2104,
    OrphanedSlot = 2105,
    SynchronousStandby = 2106,
    UnpublishedWrites = 2107,
    LogStalled = 2108,

    // Target tables.
    TablesNeedDdl = 3001,
    NoUniqueIndex = 3002,
    ColumnMismatch = 3003,
    ColumnLeftToTrigger = 3004,
    CannotCreateTable = 3005,
    OldRowsCannotBeFound = 3006,
    SharedRowsKept = 3007,
    SequenceBehind = 3008,
    ColumnNoLongerSynced = 3009,
    AddedColumnMissing = 3010,
    KeyRespelled = 3011,

    // Target indexes.
    IndexRefused = 3101,
    LossyField = 3102,
    TemplateNotApplied = 3103,
    RebuildNeeded = 3104,
    DeletesForgottenEarly = 3105,
    RebuildRefused = 3106,
    OldIndexKept = 3107,
    FieldRetyped = 3108,
    AnotherWriter = 3109,

    // Servers and runs.
    ServerUnavailable = 4001,
    MissingPrivilege = 4002,
    StatementRefused = 4003,
    ServerError = 4004,
    Busy = 4005,
    Paused = 4006,
    Cancelled = 4007,
    Interrupted = 4008,
    LockLost = 4009,
    SchemaKeepsChanging = 4010,
    TlsFailed = 4011,
    PoolerNotSupported = 4012,
    ControlTablesUnusable = 4013,
    ControlTablesTooNew = 4014,
    ControlTablesPublished = 4015,
    ControlTablesExposed = 4016,
    TooManyFailures = 4017,
    FileSystemError = 4018,
    Defect = 4019,
    NoWorker = 4020,
    SchedulerUnavailable = 4021,
    WorkerDiffers = 4022,

    // Entities in the error table.
    DataRejected = 5001,
    ConstraintConflict = 5002,
    EntityTooLarge = 5003,
    TransformFailed = 5004,
    DuplicateRows = 5005,
    FractionInIntegerField = 5006,
    RowMoved = 5007,
    ValueDoesNotFit = 5008,
    ErrorsCannotBeRetried = 5009,

    // Deletes and comparisons.
    MassDelete = 6001,
    ExtrasKept = 6002,
    SharedTarget = 6003,
    Stale = 6004,
    ServerReplaced = 6005,
    DifferencesRemain = 6006,
    ChangedByTarget = 6007,
    NotFullyCompared = 6008,
    UnstableEntities = 6009,
    VerifyResumed = 6010,

    // The HTTP APIs.
    BadRequest = 7001,
    KeyRefused = 7002,
    NotFound = 7003,
    SearchAdjusted = 7004,
}
