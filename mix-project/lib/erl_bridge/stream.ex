defmodule ErlBridge.Stream do
  @moduledoc """
  Reads what a Rust server streams with `cx.stream`, as a lazy `Stream`.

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
