defmodule ErlBridge.Library.Checks do
  @moduledoc false
  # Reports what `:erl_bridge_checks` finds, once the Elixir compiler is done and the crate is built.

  alias ErlBridge.Library.{AfterCompile, Priv}

  @spec library(AfterCompile.result(), module, charlist, charlist) :: AfterCompile.result()
  def library(result, module, crate, folder) do
    # The two revisions may well work together, so this never fails a compile.
    with {:ok, revision} <- locked_revision(),
         {:warning, sentence} <-
           :erl_bridge_checks.revision(crate, folder, ~c"mix.lock", revision) do
      warn(sentence)
    end

    {file, line, _digest} = module.erl_bridge_source()
    report(result, :erl_bridge_checks.library_module(crate, folder, [module]), file, line)
  end

  # The lock keeps its entry when a path overrides the dependency.
  defp locked_revision do
    with Mix.SCM.Git <- Mix.Project.deps_scms()[:erl_bridge],
         {:git, _url, revision, _options} <- Mix.Dep.Lock.read()[:erl_bridge] do
      {:ok, to_charlist(revision)}
    else
      _ -> :error
    end
  end

  @spec server_after_compile(module) :: :ok
  def server_after_compile(module), do: AfterCompile.put({:server, module}, &server(&1, module))

  defp server(result, module) do
    with true <- AfterCompile.exports?(module, :erl_bridge_server),
         {{library, name}, file, line} when is_atom(library) and is_atom(name) <-
           module.erl_bridge_server(),
         {:ok, program} <- :erl_bridge_files.path(library, :program) do
      crate = library.erl_bridge_library().crate
      stamps = to_charlist(Mix.Project.manifest_path())
      report(result, :erl_bridge_checks.server(crate, program, stamps, name), file, line)
    else
      _ -> result
    end
  end

  defp report(result, :ok, _file, _line), do: result

  defp report({status, diagnostics}, {:warning, sentence}, file, line) do
    warn([sentence, "\n  #{file}:#{line}\n"])

    diagnostic = %Mix.Task.Compiler.Diagnostic{
      compiler_name: "erl_bridge",
      file: Path.expand(file),
      position: line,
      severity: :warning,
      message: IO.chardata_to_string(sentence)
    }

    if "--warnings-as-errors" in System.argv() and not Priv.fetched?() do
      {:error, diagnostics ++ [diagnostic]}
    else
      {status, diagnostics ++ [diagnostic]}
    end
  end

  @spec warn(IO.chardata()) :: :ok
  def warn(sentence), do: IO.puts(:stderr, [IO.ANSI.format([:yellow, "warning: "]), sentence])
end
