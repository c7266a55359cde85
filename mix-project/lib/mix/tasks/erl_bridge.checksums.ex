defmodule Mix.Tasks.ErlBridge.Checksums do
  @shortdoc "Writes the checksum file for archives that were built on several machines"

  @moduledoc """
  Writes the checksum file for archives that `mix erl_bridge.precompile` built on several machines.

      mix erl_bridge.checksums archives

  It reads each archive of the project's version in or below the folder, checks that it holds files
  for its target, and replaces `CRATE.sha256` with their sums. It needs no Rust.
  """

  use Mix.Task

  alias ErlBridge.Library.Build

  @impl true
  @spec run([String.t()]) :: :ok
  def run([folder]) do
    Mix.Project.get!()
    if Mix.Project.umbrella?(), do: Mix.raise("run this in the folder of one application")
    Build.load_applications([:crypto])
    version = to_charlist(Mix.Project.config()[:version])

    case :erl_bridge_publish.gather(to_charlist(File.cwd!()), version, to_charlist(folder)) do
      {:ok, lines} -> Build.report_written(lines)
      {:error, sentence} -> Mix.raise(IO.chardata_to_string(sentence))
    end
  end

  def run(_args),
    do: Mix.raise("give the folder of the archives, as in: mix erl_bridge.checksums archives")
end
