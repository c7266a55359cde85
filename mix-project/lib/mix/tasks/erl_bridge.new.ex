defmodule Mix.Tasks.ErlBridge.New do
  @shortdoc "Writes a Rust crate with a supervised server, its Elixir modules and a test"

  @moduledoc """
  Writes a Rust crate with a supervised server, its Elixir modules and a test.

      mix erl_bridge.new counter

  In the application `:shop` this writes the crate `native/counter`, the modules `Shop.Counter`
  and `Shop.Counter.Native`, and their test. If any of the files exists, it writes none.

  The crate takes erl-bridge from where the project takes it: from the same git URL at the locked
  revision, from the same folder, or, for a package from Hex, from crates.io at the same version.

      mix erl_bridge.new --workflow

  This writes `.github/workflows/release.yml`, which runs `mix erl_bridge.precompile` for the usual
  targets when a version's tag is pushed, and attaches the archives to that release.

  In an umbrella, run it in the application's folder. It also works at the top, if only one
  application depends on `:erl_bridge`.
  """

  use Mix.Task

  @impl true
  @spec run([String.t()]) :: :ok
  def run(["--workflow"]) do
    {request, root} = request()

    case :erl_bridge_new.workflow(request) do
      {:ok, file} -> report_file(root, file)
      {:error, sentence} -> Mix.raise(IO.chardata_to_string(sentence))
    end
  end

  def run([name]) do
    {request, root} = request()

    case :erl_bridge_new.create(Map.put(request, :name, to_charlist(name))) do
      {:ok, files, child} -> report(name, root, files, child)
      {:error, sentence} -> Mix.raise(IO.chardata_to_string(sentence))
    end
  end

  def run(_args) do
    Mix.raise(
      "give the crate one name, as in: mix erl_bridge.new counter, or give --workflow alone"
    )
  end

  defp request do
    Mix.Project.get!()
    {app, root} = application()
    own = Map.fetch!(Mix.Project.deps_paths(), :erl_bridge)

    request = %{
      tool: :mix,
      app: app,
      root: root |> Path.expand() |> to_charlist(),
      own: to_charlist(own),
      source: source(Mix.Project.deps_scms()[:erl_bridge], own)
    }

    {request, root}
  end

  defp application do
    apps = Mix.Project.apps_paths() || %{Mix.Project.config()[:app] => "."}

    case Enum.filter(apps, &uses_erl_bridge?/1) do
      [app] ->
        app

      [] ->
        Mix.raise("add :erl_bridge to the deps of the application that is to have the crate")

      several ->
        Mix.raise("run this in one of #{Enum.map_join(several, ", ", &elem(&1, 1))}")
    end
  end

  defp uses_erl_bridge?({_app, "."}), do: Map.has_key?(Mix.Project.deps_paths(), :erl_bridge)

  defp uses_erl_bridge?({app, path}) do
    Mix.Project.in_project(app, path, fn _ ->
      List.keymember?(Mix.Project.config()[:deps], :erl_bridge, 0)
    end)
  end

  # Mix has checked that the checkout is at the locked revision.
  defp source(Mix.SCM.Git, own),
    do: {:git, git(own, ~w(config remote.origin.url)), git(own, ~w(rev-parse HEAD))}

  defp source(Hex.SCM, _own),
    do: {:hex, Mix.Dep.Lock.read()[:erl_bridge] |> elem(2) |> to_charlist()}

  defp source(_scm, _own), do: :folder

  defp git(folder, args) do
    {output, 0} = System.cmd("git", args, cd: folder)
    output |> String.trim() |> to_charlist()
  end

  defp report_file(root, file) do
    path = root |> Path.join(file) |> Path.relative_to(".")
    Mix.shell().info([:green, "* creating ", :reset, path])
  end

  defp report(name, root, files, child) do
    shell = Mix.shell()

    Enum.each(files, &report_file(root, &1))
    shell.info("\nAdd this line to the children of your supervisor:\n\n    #{child}\n")

    if File.dir?(Path.join(root, "priv")) do
      shell.info(
        "The build writes priv/#{name} and priv/lib#{name}.so: keep them out of version control."
      )
    end

    shell.info("`mix test` builds the crate and runs its test.")
  end
end
