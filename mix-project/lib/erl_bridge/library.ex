defmodule ErlBridge.Library do
  @moduledoc """
  Makes a module stand for a Rust crate.

      defmodule Shop.Native do
        use ErlBridge.Library, otp_app: :shop, crate: "shop"
      end

  `mix compile` then runs cargo whenever the Rust has changed, and copies the NIF library and the
  program into the application's `priv` folder, so a release carries them. The crate names this
  module in `erl_bridge_nif::init!("Elixir.Shop.Native", library)`. `mix erl_bridge.new` writes
  both, and the compile warns if the two names differ.

  `recompile` in iex runs the new Rust at once, as `ErlBridge.reload/2` does, and says what it did.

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
    * `:precompiled` - makes the library's users download its files, so that they need no Rust

  An option that is `nil` has its default.

  ## Publishing

      use ErlBridge.Library,
        otp_app: :shop,
        crate: "shop",
        precompiled: [base_url: "https://example.com/shop/releases/v{version}"]

  `mix erl_bridge.precompile` writes the archives and their checksum file. In a user's project, the
  compile downloads the archive for that system, checks its sum and keeps it in the user's cache. In
  the library's own checkout, the crate is still built from source. `:precompiled` takes:

    * `:base_url` - where the archives are; required. `{version}` is the application's version
    * `:force_build` - `true` builds from source. So does `config :erl_bridge, force_build: [:shop]`,
      or the variable `ERL_BRIDGE_FORCE_BUILD=shop`
    * `:headers` - `{name, value}` or `{name, {:env, variable}}` tuples, for a private host
    * `:cacertfile` - a PEM file with more authorities to trust
    * `:max_size` - the most bytes that an archive may have, packed or unpacked; 1 GiB by default
    * `:retries` - how often a failed download is tried again; 3 by default
    * `:timeout` - how many milliseconds the server may be silent; 30,000 by default
    * `:system_libraries` - the names of shared libraries that are not to be put into the archives
  """

  alias ErlBridge.Library.Build

  defmacro __using__(options) do
    quote bind_quoted: [options: options] do
      {library, options, source} = ErlBridge.Library.__compile__(options, __ENV__)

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
      @spec erl_bridge_source() :: ErlBridge.Library.Build.source()
      def erl_bridge_source, do: unquote(Macro.escape(source))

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
  @spec __compile__(keyword, Macro.Env.t()) :: {map, keyword, Build.source()}
  def __compile__(options, env) do
    {app, options} = Keyword.pop(options, :otp_app)
    {crate, options} = Keyword.pop(options, :crate)

    if !app or !crate do
      raise ArgumentError, "use ErlBridge.Library needs :otp_app and :crate"
    end

    library = %{app: app, crate: to_charlist(crate)}
    Build.compile(env.module, library.crate, options)
    {library, options, Build.source(env)}
  end

  # Modules that an earlier release has compiled call this too.
  @doc false
  @spec __refresh__(module) :: :ok
  defdelegate __refresh__(module), to: Build, as: :refresh
end
