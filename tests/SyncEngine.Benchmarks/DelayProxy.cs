using System.Buffers;
using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace SyncEngine.Benchmarks;

/// <summary>Puts a server on loopback some way off: each direction is held up by half the round trip, with no limit on bandwidth.</summary>
internal sealed class DelayProxy : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly TimeSpan _oneWay;

    public DelayProxy(string host, int port, TimeSpan roundTrip)
    {
        _oneWay = roundTrip / 2;
        _listener.Start();
        _ = AcceptAsync(host, port);
    }

    public int Port => ((IPEndPoint)_listener.LocalEndpoint).Port;

    public void Dispose() => _listener.Dispose();

    /// <summary>A timer would be late by several milliseconds; a sleeping thread is not.</summary>
    private static Task OnOwnThread(Action work) => Task.Factory.StartNew(work, TaskCreationOptions.LongRunning);

    private static void Receive(Socket from, BlockingCollection<Piece> into)
    {
        try
        {
            byte[] buffer;
            while (from.Receive(buffer = ArrayPool<byte>.Shared.Rent(1 << 17)) is > 0 and int count)
                into.Add(new(buffer, count, Stopwatch.GetTimestamp()));
        }
        finally
        {
            into.CompleteAdding();
        }
    }

    private async Task AcceptAsync(string host, int port)
    {
        while (true)
        {
            Socket client = await _listener.AcceptSocketAsync();
            _ = OnOwnThread(() => Relay(client, host, port));
        }
    }

    private void Relay(Socket accepted, string host, int port)
    {
        using Socket client = accepted,
            server = new(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        client.NoDelay = true;

        // TCP's own greeting takes a round trip.
        Thread.Sleep(2 * _oneWay);
        server.Connect(host, port);
        Task.WaitAny(OnOwnThread(() => Pump(client, server)), OnOwnThread(() => Pump(server, client)));
    }

    private void Pump(Socket from, Socket to)
    {
        BlockingCollection<Piece> underWay = [];
        _ = OnOwnThread(() => Receive(from, underWay));
        foreach (Piece piece in underWay.GetConsumingEnumerable())
        {
            if (_oneWay - Stopwatch.GetElapsedTime(piece.SentAt) is { Ticks: > 0 } early)
                Thread.Sleep((int)Math.Ceiling(early.TotalMilliseconds));
            to.Send(piece.Buffer.AsSpan(0, piece.Count));
            ArrayPool<byte>.Shared.Return(piece.Buffer);
        }
    }

    private sealed record Piece(byte[] Buffer, int Count, long SentAt);
}
