defmodule Toolbox.Report do
  @moduledoc "Measures a file with Rust and Elixir jobs that run side by side."

  @doc "Gives up as soon as one job has failed. `tasks` is a task supervisor."
  @spec measure(Supervisor.supervisor(), Path.t()) :: {:ok, map} | {:error, term}
  def measure(tasks, path) do
    jobs = [
      {{:toolbox_native, :count_words}, [path]},
      {{:toolbox_native, :longest_line}, [path], placement: :port},
      fn -> path |> File.stream!() |> Enum.count() end,
      {File, :stat!, [path]}
    ]

    case tasks |> ErlBridge.Batch.async_nolink(jobs) |> Task.yield(:infinity) do
      {:ok, [words, longest, lines, stat]} ->
        {:ok, %{words: words, longest: longest, lines: lines, bytes: stat.size}}

      {:exit, reason} ->
        {:error, reason}
    end
  end
end
