Code.require_file("probe_helper.exs", __DIR__)

defmodule ErlBridge.StreamTest do
  use ExUnit.Case

  setup do
    {:ok, server} = :erl_bridge.start_link({:probe_native, :load}, :ok, [])
    %{server: server}
  end

  test "a stream is lazy, and can be read again", %{server: server} do
    stream = ErlBridge.Stream.call(server, {:stream, 300, 1, :done, self()})
    refute_receive {:made, _}, 50
    for _ <- 1..2, do: assert(Enum.map(stream, &elem(&1, 0)) == Enum.to_list(1..300))
  end

  test "taking a few stops an endless producer", %{server: server} do
    endless = ErlBridge.Stream.call(server, {:stream, 1_000_000_000, 0, :done, nil})
    before = Process.list()

    [monitor] =
      endless
      |> Stream.flat_map(fn _ -> Enum.filter(Process.list() -- before, &producer?/1) end)
      |> Stream.map(&Process.monitor/1)
      |> Enum.take(1)

    assert_receive {:DOWN, ^monitor, :process, _, :shutdown}
  end

  test "a failure exits the reader", %{server: server} do
    stream = ErlBridge.Stream.call(server, {:stream, 2, 0, :error, nil})
    assert {{:rust_error, ["disk gone"]}, _} = catch_exit(Stream.run(stream))
  end

  test "a reply that is no pid says so", %{server: server} do
    assert_raise ArgumentError, ~r/pid of a stream in reply to :length, got: 0/, fn ->
      server |> ErlBridge.Stream.call(:length) |> Stream.run()
    end
  end

  defp producer?(pid), do: :proc_lib.translate_initial_call(pid) == {:probe_native, :stream, 1}
end
