defmodule ErlBridge.Library.Interface do
  @moduledoc false
  # Finds the description of a library module's crate while another module is compiled.

  alias ErlBridge.Library.{Build, Priv}

  # It is `nil` if the module is no library, or its crate has neither a program to ask nor a file.
  @spec fetch!(module) :: :erl_bridge_interface.t() | nil
  def fetch!(library) do
    case library?(library) && find(library) do
      {:ok, interface} -> interface
      {:error, sentence} -> reraise Mix.Error, [message: IO.chardata_to_string(sentence)], []
      _none -> nil
    end
  end

  @spec digest(:erl_bridge_interface.t() | nil) :: binary
  def digest(interface), do: :erlang.md5(:erlang.term_to_binary(interface, [:deterministic]))

  # Mix asks its modules in no fixed order, so the library module may have yet to build new Rust.
  # That build comes before any module is compiled.
  @spec changed?(module, binary) :: boolean
  def changed?(library, digest) do
    cond do
      not library?(library) -> true
      own?(library) and not Build.fresh?(library) -> true
      true -> digest(fetch!(library)) != digest
    end
  rescue
    # The module's compile reports it.
    Mix.Error -> true
  end

  @spec why_none(module) :: String.t()
  def why_none(library) do
    if library?(library) do
      "the functions of #{inspect(library)} are unknown: its crate has no program that runs " <>
        "here, and #{Path.relative_to_cwd(file(library))} is missing. Compile once where " <>
        "src/main.rs can run, and commit that file"
    else
      "#{inspect(library)} is no module with use ErlBridge.Library, or is defined further down " <>
        "in this file"
    end
  end

  # Outside Mix no crate is built.
  @spec library?(term) :: boolean
  def library?(library) do
    is_atom(library) and Process.whereis(Mix.ProjectStack) != nil and Mix.Project.get() != nil and
      match?({:module, _}, Code.ensure_compiled(library)) and
      function_exported?(library, :erl_bridge_build_options, 0)
  end

  defp find(library) do
    file = to_charlist(file(library))
    ask = fn -> ask(library) end

    if own?(library) and not Priv.fetched?() and Build.from_source?(library) do
      :erl_bridge_interface.update(file, ask.())
    else
      :erl_bridge_interface.find(file, ask)
    end
  end

  defp ask(library) do
    case :erl_bridge_files.path(library, :program) do
      {:ok, program} ->
        stamps = to_charlist(Mix.Project.manifest_path())
        :erl_bridge_checks.interface(library.erl_bridge_library().crate, program, stamps)

      {:error, _} ->
        :unknown
    end
  end

  defp own?(library), do: library.erl_bridge_library().app == Mix.Project.config()[:app]

  defp file(library) do
    %{app: app, crate: crate} = library.erl_bridge_library()
    root = if own?(library), do: File.cwd!(), else: Mix.Project.deps_paths()[app] || File.cwd!()
    folder = library.erl_bridge_build_options()[:path] || "native/#{crate}"
    Path.join(Path.expand(folder, root), :erl_bridge_interface.file_name(crate))
  end
end
