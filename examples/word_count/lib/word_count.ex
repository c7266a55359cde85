defmodule WordCount do
  @moduledoc """
  Counts words in a mixed tree while its workers are made to fail, and checks the result.

  The workers keep no totals. A file whose worker dies is simply asked for again, so each is
  counted once.
  """

  alias WordCount.{CNode, ElixirWorker, Files, RustWorker}

  @workers [:nif_worker, :port_worker, :node_worker, :elixir_worker, :rust_worker]
  @patience 30_000

  @doc "Takes a folder, or nothing for the text files of Erlang/OTP. Halts with 1 on a wrong count."
  @spec main([String.t()]) :: :ok
  def main(args) do
    # Each restart gets a line of its own below, in place of a crash report.
    Logger.configure(level: :critical)
    files = files(args)
    {:ok, tree} = Supervisor.start_link(children(), strategy: :one_for_one, max_restarts: 10)
    IO.puts("Counting the words of #{length(files)} files with #{length(@workers)} workers\n")
    {counts, unreadable} = result = count_under_fire(files)

    IO.puts("\nThe tree")
    ErlBridge.print_tree(tree)
    IO.puts("\nThe top words")

    for {word, n} <- counts |> Enum.sort_by(fn {word, n} -> {-n, word} end) |> Enum.take(10) do
      IO.puts(
        "  #{String.pad_leading("#{n}", 8)}  #{if String.printable?(word), do: word, else: inspect(word)}"
      )
    end

    words = counts |> Map.values() |> Enum.sum()
    IO.puts("\n#{words} words, #{map_size(counts)} distinct; #{unreadable} files were unreadable")

    result == files |> Stream.map(&Files.count/1) |> Files.total() ||
      fail("A plain Elixir count differs")

    IO.puts("A plain Elixir count of the same files gives the same totals")
    Supervisor.stop(tree)
  end

  defp files([]), do: Files.of_otp()

  defp files([folder]),
    do: if(File.dir?(folder), do: Files.under(folder), else: fail("#{folder} is not a folder"))

  defp children do
    c_node = :"word_count_rust@127.0.0.1"
    rust = &Supervisor.child_spec({RustWorker, name: &1, placement: &2}, id: &1)

    [
      Supervisor.child_spec({CNode, c_node}, id: :c_node),
      rust.(:nif_worker, :nif),
      rust.(:port_worker, :port),
      rust.(:node_worker, {:node, c_node}),
      {ErlBridge.Supervisor,
       id: :rust_supervisor,
       library: WordCount.Native,
       strategy: :one_for_one,
       children: [
         Supervisor.child_spec({ElixirWorker, name: :elixir_worker}, id: :elixir_worker),
         rust.(:rust_worker, :nif)
       ]}
    ]
  end

  defp faults do
    [
      {"Panicking the NIF worker", [:nif_worker], fn -> GenServer.cast(:nif_worker, :panic) end},
      {"Aborting the port program", [:port_worker],
       fn -> GenServer.cast(:port_worker, :abort) end},
      {"Killing the C-node", [:c_node, :node_worker], &CNode.kill/0},
      {"Killing the Elixir worker", [:elixir_worker],
       fn -> Process.exit(Process.whereis(:elixir_worker), :kill) end}
    ]
  end

  # Each fault strikes while a share of the files is being counted.
  defp count_under_fire(files) do
    for {fault, share} <- Enum.with_index(faults()), reduce: {%{}, 0} do
      so_far ->
        files = files |> Enum.drop(share) |> Enum.take_every(length(faults()))
        counting = Task.async(fn -> files |> count() |> Files.total(so_far) end)
        _ = strike(fault)
        Task.await(counting, :infinity)
    end
  end

  defp count(files) do
    files
    |> Stream.zip(Stream.cycle(@workers))
    |> Task.async_stream(fn {file, worker} -> ask(worker, file, 3) end,
      max_concurrency: 10,
      timeout: :infinity
    )
    |> Stream.map(fn {:ok, result} -> result end)
  end

  defp ask(worker, file, tries) do
    pid = await_new(worker, nil)

    try do
      GenServer.call(pid, {:count, file}, :infinity)
    catch
      :exit, _ when tries > 1 -> ask(worker, file, tries - 1)
    end
  end

  defp strike({what, victims, act}) do
    IO.puts(what)

    watched =
      for name <- victims, pid = await_new(name, nil), do: {name, pid, Process.monitor(pid)}

    act.()

    for {name, old, monitor} <- watched do
      receive do
        {:DOWN, ^monitor, _, _, reason} ->
          new = await_new(name, old)
          _ = :sys.get_status(new, @patience)

          IO.puts(
            "  #{name} restarted, #{inspect(old)} -> #{inspect(new)}, after #{describe(reason)}"
          )
      after
        @patience -> fail("#{name} did not notice")
      end
    end
  end

  defp describe({{:panic, message}, [{_, _, _, at}]}),
    do: "a panic at #{Path.basename(at[:file])}:#{at[:line]}: #{message}"

  defp describe(reason), do: inspect(reason)

  defp await_new(name, old, left \\ @patience) do
    case Process.whereis(name) do
      pid when pid != nil and pid != old ->
        pid

      _ when left > 0 ->
        Process.sleep(5)
        await_new(name, old, left - 5)

      _ ->
        fail("#{name} did not come back")
    end
  end

  @spec fail(String.t()) :: no_return
  defp fail(sentence) do
    IO.puts(:stderr, sentence)
    System.halt(1)
  end
end
