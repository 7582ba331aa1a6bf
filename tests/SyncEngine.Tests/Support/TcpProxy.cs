using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;
using System.Text;

namespace SyncEngine.Tests.Support;

public enum Wire
{
    Pass,

    /// <summary>The request is lost with its connection.</summary>
    DropRequest,

    /// <summary>The server gets the request, and its reply is lost with the connection.</summary>
    DropReply,

    /// <summary>The proxy answers 503, as a load balancer would.</summary>
    Answer503,
}

/// <summary>Stands between the engine and a real server on loopback, to watch, hold up or break what is sent.</summary>
public sealed class TcpProxy : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly ConcurrentBag<Socket> _sockets = [];
    private readonly (string Host, int Port) _server;
    private (string Text, Gate Gate)? _heldReply;

    /// <summary>Points one of the sandbox's connections at the proxy.</summary>
    public TcpProxy(Sandbox box, string connection)
    {
        _listener.Start();
        int port = ((IPEndPoint)_listener.LocalEndpoint).Port;
        JsonNode settings = box.Connection(connection);
        if (settings["Url"] is { } url && new Uri((string)url) is var address)
        {
            (_server, settings["Url"]) = ((address.Host, address.Port), $"http://127.0.0.1:{port}");
        }
        else
        {
            var postgres = new Npgsql.NpgsqlConnectionStringBuilder((string)settings["ConnectionString"]);
            (_server, settings["ConnectionString"]) = (
                (postgres.Host, postgres.Port),
                $"{postgres};Host=127.0.0.1;Port={port};SSL Mode=Disable"
            );
        }

        box.Own(this);
        _ = AcceptAsync();
    }

    /// <summary>Sees each piece that a client sends, as Latin-1 text, before the server does.</summary>
    public Func<string, Task<Wire>> OnSend { get; set; } = _ => Task.FromResult(Wire.Pass);

    /// <summary>Called as each piece of a reply is passed on, with a number that identifies its connection.</summary>
    public Action<int>? OnReply { get; set; }

    /// <summary>Called for each piece that a client sends, with the same number.</summary>
    public Action<int>? OnRequest { get; set; }

    public TimeSpan ReplyDelay { get; set; }

    /// <summary>Does something at the n-th piece that contains a text.</summary>
    public void At(string text, int occurrence, Func<Task<Wire>> action)
    {
        int seen = 0;
        OnSend = piece =>
            piece.Contains(text) && Interlocked.Increment(ref seen) == occurrence
                ? action()
                : Task.FromResult(Wire.Pass);
    }

    /// <summary>Holds up that piece until the returned gate is opened.</summary>
    public Gate HoldAt(string text, int occurrence = 1)
    {
        var gate = new Gate();
        At(text, occurrence, async () =>
        {
            await gate.Hold();
            return Wire.Pass;
        });
        return gate;
    }

    /// <summary>Lets the server's replies through up to a text, and holds up the rest until the returned gate is opened.</summary>
    public Gate HoldReplyAt(string text) => (_heldReply = (text, new())).Value.Gate;

    public void Dispose()
    {
        _listener.Dispose();
        foreach (Socket socket in _sockets)
            socket.Dispose();
    }

    private async Task AcceptAsync()
    {
        while (true)
            _ = RelayAsync(await _listener.AcceptSocketAsync());
    }

    private async Task RelayAsync(Socket client)
    {
        using Socket server = new(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true },
            owned = client;
        client.NoDelay = true;
        _sockets.Add(client);
        _sockets.Add(server);
        await server.ConnectAsync(_server.Host, _server.Port);
        bool loseReply = false;
        await Task.WhenAny(Pump(server, client, AllowReply), Pump(client, server, async piece =>
            {
                OnRequest?.Invoke(client.GetHashCode());
                Wire wire = await OnSend(Encoding.Latin1.GetString(piece.Span));
                loseReply |= wire == Wire.DropReply;
                if (wire == Wire.Answer503)
                    await client.SendAsync(
                        "HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"u8.ToArray()
                    );
                return wire is Wire.Pass or Wire.DropReply;
            }));

        async Task<bool> AllowReply(Memory<byte> piece)
        {
            await Task.Delay(ReplyDelay);
            OnReply?.Invoke(client.GetHashCode());
            return !loseReply;
        }

        async Task Pump(Socket from, Socket to, Func<Memory<byte>, Task<bool>> allow)
        {
            byte[] buffer = new byte[64 * 1024];
            using var output = new NetworkStream(to);
            int count;
            while ((count = await from.ReceiveAsync(buffer)) > 0 && await allow(buffer.AsMemory(0, count)))
            {
                int sent = 0;
                if (
                    from == server
                    && _heldReply is var (text, gate)
                    && buffer.AsSpan(0, count).IndexOf(Encoding.Latin1.GetBytes(text)) is >= 0 and int cut
                )
                {
                    await output.WriteAsync(buffer.AsMemory(0, sent = cut));
                    await gate.Hold();
                }

                await output.WriteAsync(buffer.AsMemory(sent..count));
            }
        }
    }
}

/// <summary>A point at which the engine is held while a test does something.</summary>
public sealed class Gate
{
    private readonly TaskCompletionSource _reached = new(TaskCreationOptions.RunContinuationsAsynchronously),
        _open = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public Task Reached => _reached.Task.WaitAsync(TimeSpan.FromSeconds(90));

    public void Open() => _open.TrySetResult();

    public Task Hold()
    {
        _reached.TrySetResult();
        return _open.Task.WaitAsync(TimeSpan.FromSeconds(120));
    }
}
