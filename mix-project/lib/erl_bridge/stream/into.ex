defmodule ErlBridge.Stream.Into do
  @moduledoc false
  # What `ErlBridge.Stream.into/1` returns.

  defstruct [:pid]

  defimpl Collectable do
    def into(%{pid: pid}) do
      collect = fn
        :ok, {:cont, item} -> :erl_bridge_stream.put(pid, item)
        :closed, {:cont, _item} -> :closed
        _, :done -> :erl_bridge_stream.finish(pid)
        _, :halt -> :erl_bridge_stream.close(pid)
      end

      {:ok, collect}
    end
  end
end
