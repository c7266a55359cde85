defmodule ErlBridge.Library do
  @moduledoc """
  Makes a module stand for a Rust crate.

      defmodule Shop.Native do
        use ErlBridge.Library, otp_app: :shop, crate: "shop"
      end

  `mix compile` then runs cargo whenever the Rust has changed, and copies the NIF library and the
  program into the application's `priv` folder, so a release carries them. The crate names this
  module in `erl_bridge_nif::init!("Elixir.Shop.Native", library)`. `mix erl_bridge.new` writes
  both.

  A running VM keeps the Rust that it has started. `recompile` says so when a restart is due.

  ## Options

    * `:otp_app` - your application; required
    * `:crate` - the crate's name; required
    * `:path` - the crate's folder; `native/CRATE` by default
    * `:profile` - the cargo profile; `"release"` when `Mix.env()` is `:prod`, else `"dev"`
    * `:features` - cargo features to turn on
    * `:default_features` - `false` turns the crate's default features off
    * `:target` - the target triple to build for
    * `:prebuilt` - `[library: {path, sha256}, program: {path, sha256}]`, or either alone. These
      files are checked and used, and cargo is not needed

  An option that is `nil` has its default.
  """

  defmacro __using__(options) do
    quote bind_quoted: [options: options] do
      {library, options} = ErlBridge.Library.__compile__(options)

      # Mix asks this on every compile. New Rust needs a build, but no new code in this module.
      @doc false
      @spec __mix_recompile__?() :: false
      def __mix_recompile__? do
        ErlBridge.Library.__refresh__(__MODULE__)
        false
      end

      @doc false
      @spec erl_bridge_build_options() :: keyword
      def erl_bridge_build_options, do: unquote(Macro.escape(options))

      @doc false
      @spec erl_bridge_library() :: %{app: atom, crate: charlist}
      def erl_bridge_library, do: unquote(Macro.escape(library))

      use ErlBridge.Library.Nifs
    end
  end

  @doc """
  The body of a stub for a NIF of the crate's own, written with rustler.

      def add(a, b), do: ErlBridge.Library.nif(__MODULE__, :add, [a, b])

  It loads the library, which replaces the stub, and makes the call again. Later calls go straight
  to the NIF. It raises if the library cannot be loaded, or has no such NIF.
  """
  @spec nif(module, atom, [term]) :: term
  defdelegate nif(library, function, args), to: :erl_bridge_library

  @doc false
  @spec __compile__(keyword) :: {map, keyword}
  def __compile__(options) do
    {app, options} = Keyword.pop(options, :otp_app)
    {crate, options} = Keyword.pop(options, :crate)
    (app && crate) || raise ArgumentError, "use ErlBridge.Library needs :otp_app and :crate"
    library = %{app: app, crate: to_charlist(crate)}

    case build(library, options, true) do
      :ok -> {library, options}
      # A stack trace of ours would only bury cargo's own words.
      {:error, sentence} -> reraise Mix.Error, [message: IO.chardata_to_string(sentence)], []
    end
  end

  # Mix asks the old code, even of a module that it is about to compile with other options or to
  # remove. So the build waits until the Elixir compiler is done.
  @doc false
  @spec __refresh__(module) :: :ok
  def __refresh__(module) do
    Mix.Task.Compiler.after_compiler(:elixir, fn {status, diagnostics} ->
      with true <- status != :error and Code.ensure_loaded?(module),
           true <- function_exported?(module, :erl_bridge_build_options, 0),
           {:error, sentence} <-
             build(module.erl_bridge_library(), module.erl_bridge_build_options(), false) do
        Mix.shell().error(IO.chardata_to_string(sentence))
        {:error, diagnostics}
      else
        _ -> {status, diagnostics}
      end
    end)
  end

  # Paths are resolved here and not in the module, so that a project can be moved.
  defp build(%{crate: crate}, options, force?) do
    if options[:prebuilt], do: load_crypto()

    project = %{
      crate: crate,
      root: to_charlist(File.cwd!()),
      priv: Mix.Project.app_path() |> Path.join("priv") |> to_charlist(),
      stamps: to_charlist(Mix.Project.manifest_path()),
      production: Mix.env() == :prod,
      force: force?
    }

    with {:warning, sentence} <- :erl_bridge_build.run(project, options) do
      IO.puts(:stderr, [IO.ANSI.format([:yellow, "warning: "]), sentence])
    end
  end

  # From Elixir 1.15 on, Mix hides the applications that a project does not list.
  if Version.match?(System.version(), ">= 1.15.0") do
    defp load_crypto, do: Mix.ensure_application!(:crypto)
  else
    defp load_crypto, do: :ok
  end
end
