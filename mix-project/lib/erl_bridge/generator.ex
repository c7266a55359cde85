defmodule ErlBridge.Generator do
  @moduledoc false
  # Writes the functions that `:erl_bridge_functions` plans, for `use ErlBridge.Server`,
  # `use ErlBridge.Handle` and `use ErlBridge.Functions`.
  #
  # The functions are defined at once, so that a module can override them and call `super`. Specs
  # and types wait until the end, when it is known which the module has replaced.

  alias ErlBridge.Generator.Types
  alias ErlBridge.Library.Interface

  @spec define(Macro.Env.t(), :server | :handle | :functions, keyword) :: :ok
  def define(env, kind, options) do
    library = Keyword.fetch!(options, :library)
    name = Keyword.fetch!(options, kind)
    interface = Interface.fetch!(library)
    digest = if Interface.library?(library), do: Interface.digest(interface)
    Module.put_attribute(env.module, :erl_bridge_interface, {library, digest})

    request = %{
      kind: kind,
      name: name,
      library: library,
      module: env.module,
      via: GenServer,
      except: List.wrap(options[:except])
    }

    placement = if kind == :functions, do: Keyword.take(options, [:placement]), else: []
    plan = plan!(interface, Enum.into(placement, request))
    Module.put_attribute(env.module, :erl_bridge_plan, plan)
    Module.put_attribute(env.module, :before_compile, __MODULE__)
    _ = Code.eval_quoted(Enum.map(variants(plan), &definition/1), [], env)
    :ok
  end

  # A `Server` that is written by hand has no description.
  defp plan!(interface, %{kind: kind, name: name, except: except} = request) do
    cond do
      kind == :server and except == [] and
          !(interface && :erl_bridge_functions.has(interface, kind, name)) ->
        %{doc: "", functions: [], types: []}

      interface == nil ->
        raise ArgumentError, Interface.why_none(request.library)

      true ->
        case :erl_bridge_functions.plan(interface, request) do
          {:ok, plan} -> plan
          {:error, sentence} -> raise ArgumentError, IO.chardata_to_string(sentence)
        end
    end
  end

  # Each function, and then the same with a timeout.
  defp variants(plan) do
    Enum.flat_map(plan.functions, fn function ->
      like = "Like `#{function.name}/#{length(function.arguments)}`"
      doc = like <> ", with a timeout in place of 5000 milliseconds."
      plain = Map.put(function, :extra, [])
      timed = Map.merge(function, %{doc: doc, extra: [timeout: :timeout]})
      if function.timeout, do: [plain, timed], else: [plain]
    end)
  end

  defp definition(%{name: name, arguments: arguments, extra: extra} = function) do
    timeout = if extra == [], do: 5000, else: variable(:timeout)
    parameters = variables(arguments ++ extra)

    quote do
      if unquote(function.doc != ""), do: @doc(unquote(function.doc))

      def unquote(name)(unquote_splicing(parameters)) do
        :erl_bridge_method.call(
          unquote(variables(arguments)),
          unquote(timeout),
          unquote(Macro.escape(function.site))
        )
      end

      defoverridable [{unquote(name), unquote(length(parameters))}]
    end
  end

  defp variables(arguments), do: for({name, _type} <- arguments, do: variable(name))
  defp variable(name), do: Macro.var(name, nil)

  defmacro __before_compile__(%{module: module}) do
    plan = Module.get_attribute(module, :erl_bridge_plan)
    {library, digest} = Module.get_attribute(module, :erl_bridge_interface)

    quote do
      unquote(moduledoc(module, plan.doc))
      unquote_splicing(types(module, plan.types))
      unquote_splicing(for it <- variants(plan), generated?(module, it), do: spec(it))

      if not Module.defines?(__MODULE__, {:__mix_recompile__?, 0}) do
        @doc false
        @spec __mix_recompile__?() :: boolean
        def __mix_recompile__? do
          ErlBridge.Generator.__recompile__?(__MODULE__, unquote(library), unquote(digest))
        end
      end
    end
  end

  @spec __recompile__?(module, module, binary | nil) :: boolean
  def __recompile__?(module, library, digest) do
    # A server's name is checked on every compile, since the Rust can change while the module does not.
    if function_exported?(module, :erl_bridge_server, 0) do
      ErlBridge.Library.Checks.server_after_compile(module)
    end

    digest != nil and Interface.changed?(library, digest)
  end

  defp moduledoc(module, doc) do
    if doc != "" and Module.get_attribute(module, :moduledoc) == nil do
      quote do: @moduledoc(unquote(doc))
    end
  end

  defp types(module, types) do
    for {name, type} <- types,
        name = Types.name(name),
        not Module.defines_type?(module, {name, 0}) do
      quote do: @type(unquote(name)() :: unquote(Types.quoted(type)))
    end
  end

  defp generated?(module, %{name: name, arguments: arguments, extra: extra}) do
    case Module.get_definition(module, {name, length(arguments ++ extra)}) do
      {:v1, :def, meta, _clauses} -> meta[:context] == __MODULE__
      _ -> false
    end
  end

  defp spec(%{name: name, arguments: arguments, extra: extra, result: result}) do
    parameters =
      for {argument, type} <- arguments ++ extra do
        quote do: unquote(variable(argument)) :: unquote(Types.quoted(type))
      end

    quote do: @spec(unquote(name)(unquote_splicing(parameters)) :: unquote(Types.quoted(result)))
  end
end
