using Microsoft.Extensions.Logging;

namespace SyncEngine.Telemetry;

/// <summary>
/// The warnings of one command about one domain. Each is logged once, and kept for the command's result.
/// </summary>
internal sealed class WarningList(string domain, ILogger logger)
{
    private readonly List<CodedMessage> _all = [];

    public IReadOnlyList<string> All
    {
        get
        {
            lock (_all)
                return _all.ConvertAll(warning => warning.ToString());
        }
    }

    public void Add(MessageCode code, string text) => Add(new(code, text));

    public void Add(CodedMessage warning)
    {
        lock (_all)
        {
            if (_all.Contains(warning))
                return;
            _all.Add(warning);
        }

        logger.DomainWarning(domain, warning);
    }
}
