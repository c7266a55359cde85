defmodule ErlBridge.Library.Priv do
  @moduledoc false
  # Arranges the `priv` of the application's build.
  #
  # If the project has a `priv` folder, Mix starts each compile by making the build's a link to it.
  # Where it finds a real folder, it copies instead, and writes over files that may be in use. So
  # the build's `priv` is kept a link: to the build's own folder, until Mix has a use for it.

  alias ErlBridge.Library.AfterCompile

  @spec path() :: Path.t()
  def path, do: Path.join(Mix.Project.app_path(), "priv")

  @spec own() :: Path.t()
  def own,
    do: Mix.Project.app_path() |> to_charlist() |> :erl_bridge_files.own_folder() |> to_string()

  # Whether this is a dependency from git or Hex, which Mix compiles once for each build.
  @spec fetched?() :: boolean
  def fetched? do
    case Mix.Project.config()[:build_scm] do
      nil -> false
      scm -> scm.fetchable?()
    end
  end

  @spec prepare(charlist) :: :ok
  def prepare(crate) do
    # Library modules are compiled side by side.
    :global.trans({__MODULE__, self()}, fn -> arrange(crate) end, [node()])

    if fetched?() do
      last = List.last(Mix.Project.config()[:compilers] || Mix.compilers())

      AfterCompile.put(last, {__MODULE__, path()}, fn result ->
        if shared?(), do: detach(crate)
        result
      end)
    end

    :ok
  end

  defp arrange(crate) do
    File.mkdir_p!(own())

    cond do
      not File.dir?(path()) -> link_to_own()
      # Mix then wants a copy, and removes the old one first.
      Mix.Project.config()[:build_embedded] -> :ok
      not link?(path()) -> replace_folder(crate)
      shared?() and not fetched?() -> hand_over(crate)
      true -> :ok
    end
  end

  defp shared?, do: link?(path()) and real(path()) != real(own())

  defp link_to_own, do: link(path(), Path.basename(own()))

  # Where no link can be made, the build makes a real folder. Another compile may also have been first.
  defp link(path, target) do
    _ =
      case File.read_link(path) do
        {:ok, ^target} -> :ok
        {:ok, _other} -> with :ok <- File.rm(path), do: File.ln_s(target, path)
        {:error, _} -> File.ln_s(target, path)
      end

    :ok
  end

  # A real folder gives way to a link, unless it has something that is nowhere else.
  defp replace_folder(crate) do
    {ours, others} = Enum.split_with(list(path()), &ours?(&1, crate))
    copies? = Enum.all?(others, &copy?(Path.join(path(), &1), Path.join("priv", &1)))

    if copies? do
      move(ours -- list(own()), path(), own())
      _ = File.rm_rf(path())
      if File.dir?("priv"), do: Mix.Project.build_structure(), else: link_to_own()
    end
  end

  defp copy?(path, original) do
    cond do
      link?(path) ->
        File.read_link(path) == File.read_link(original)

      File.dir?(path) ->
        Enum.all?(list(path), &copy?(Path.join(path, &1), Path.join(original, &1)))

      true ->
        File.regular?(path) and File.read(path) == File.read(original)
    end
  end

  # What others wrote to `priv` before the project had one must stay in sight.
  defp hand_over(crate) do
    move(Enum.reject(list(own()) -- list(path()), &ours?(&1, crate)), own(), path())
  end

  defp move(names, from, to),
    do: Enum.each(names, &File.rename(Path.join(from, &1), Path.join(to, &1)))

  # Nothing compiles a fetched dependency again to put this build's files back into a shared `priv`
  # before a release. Its sources do not change either, so links to them can make up a `priv` of its own.
  defp detach(crate) do
    for name <- list("priv"), not ours?(name, crate) do
      target = :erl_bridge_paths.relative(real("priv") ++ ~c"/#{name}", real(own()))
      link(Path.join(own(), name), to_string(target))
    end

    link_to_own()
  end

  # The files of the application's crates, and those that a compile is about to rename.
  defp ours?(name, crate) do
    crates = [crate | :erl_bridge_build.crates(to_charlist(Mix.Project.manifest_path()))]
    names = for crate <- crates, kind <- [:nif, :program], do: :erl_bridge_files.name(crate, kind)
    folders = Enum.map(crates, &:erl_bridge_priv.shared_folder/1)
    to_charlist(String.replace(name, ~r/\.new\d+-\d+$/, "")) in (names ++ folders)
  end

  defp list(folder) do
    case File.ls(folder) do
      {:ok, names} -> names
      {:error, _} -> []
    end
  end

  defp link?(path), do: match?({:ok, _}, File.read_link(path))

  defp real(path), do: :erl_bridge_paths.real(to_charlist(path))
end
