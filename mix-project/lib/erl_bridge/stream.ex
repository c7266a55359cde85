defmodule ErlBridge.Stream do
  @moduledoc """
  Reads what a Rust server streams with `cx.stream`, as a lazy `Stream`, and fills what it
  collects with `cx.collect`.

      Shop.Orders
      |> ErlBridge.Stream.call({:since, 2020})
      |> Stream.filter(& &1.paid)
      |> Enum.take(10)

  Rust produces no faster than the stream is read, so memory stays flat on both sides. When the
  reading stops early or raises, the producer is stopped. If the producer fails, the reader gets
  the items before the failure, and then exits as a caller of a failed `GenServer` does.
  """

  @doc """
  A stream that, each time it is read, calls `server` with `request` and reads the stream whose pid
  is the reply, bare or as `{:ok, pid}`.

  `timeout` is for that call. The wait for an item has none.
  """
  @spec call(GenServer.server(), term, timeout) :: Enumerable.t()
  def call(server, request, timeout \\ 5000) do
    open = fn -> server |> GenServer.call(request, timeout) |> pid!(request) end
    Stream.resource(open, &next/1, &:erl_bridge_stream.close/1)
  end

  @doc """
  Like `call/3`, for the pid that a generated function has returned. It can be read once.

      txn |> Depot.Txn.scan("a") |> ErlBridge.Stream.from() |> Enum.take(10)
  """
  @spec from(pid) :: Enumerable.t()
  def from(pid) when is_pid(pid),
    do: Stream.resource(fn -> pid end, &next/1, &:erl_bridge_stream.close/1)

  @doc """
  A `Collectable` for the pid of a `cx.collect`. `Enum.into/2` returns what the Rust returns.

      size = Enum.into(File.stream!(path, [], 65_536), ErlBridge.Stream.into(Depot.upload(store)))

  Each item waits for room, so memory stays flat. If the enumerable raises, the Rust is dropped and
  never sees an end. If the Rust fails, the caller exits with its reason.
  """
  @spec into(pid) :: Collectable.t()
  def into(pid) when is_pid(pid), do: %ErlBridge.Stream.Into{pid: pid}

  defp pid!(pid, _request) when is_pid(pid), do: pid
  defp pid!({:ok, pid}, _request) when is_pid(pid), do: pid

  defp pid!(reply, request) do
    raise ArgumentError,
          "expected the pid of a stream in reply to #{inspect(request)}, got: #{inspect(reply)}"
  end

  defp next(pid) do
    case :erl_bridge_stream.next(pid) do
      {:ok, items} -> {items, pid}
      :done -> {:halt, pid}
    end
  end
end
