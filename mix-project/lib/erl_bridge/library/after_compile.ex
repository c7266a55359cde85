defmodule ErlBridge.Library.AfterCompile do
  @moduledoc false
  # Work that waits until Mix's Elixir compiler is done. A code reloader runs that compiler alone,
  # and the hooks stay until the next whole compile. So of the hooks with one key, only the last works.

  @type result :: {:ok | :noop | :error, [Mix.Task.Compiler.Diagnostic.t()]}

  # The function is not called after a compile that has failed, or outside a Mix project.
  @spec put(atom, term, (result -> result)) :: :ok
  def put(compiler \\ :elixir, key, fun) do
    if Process.whereis(Mix.ProjectStack) && Mix.Project.get() do
      key = {__MODULE__, key}
      id = System.unique_integer()
      :persistent_term.put(key, id)

      Mix.Task.Compiler.after_compiler(compiler, fn {status, _} = result ->
        if status != :error and :persistent_term.get(key) == id, do: fun.(result), else: result
      end)
    end

    :ok
  end

  # The compile may have removed the module, or have made it something else.
  @spec exports?(module, atom) :: boolean
  def exports?(module, function),
    do: Code.ensure_loaded?(module) and function_exported?(module, function, 0)
end
