defmodule ErlBridge.Library do
  @moduledoc """
  Makes a module stand for a Rust crate.

      defmodule Shop.Native do
        use ErlBridge.Library, otp_app: :shop, crate: "shop"
      end

  Each `mix compile` then runs cargo, and copies the NIF library and the program into the
  application's `priv` folder. The crate names this module in
  `erl_bridge_nif::init!("Elixir.Shop.Native", library)`.

  A running VM keeps the NIF library that it has loaded, so changed Rust needs a restart there.
  A port program is new each time it is started.

  ## Options

    * `:otp_app` - your application; required
    * `:crate` - the crate's name; required
    * `:path` - the crate's folder; `native/CRATE` by default
    * `:profile` - the cargo profile; `"release"` when `Mix.env()` is `:prod`, else `"dev"`
    * `:features` - cargo features to turn on
  """

  defmacro __using__(options) do
    quote bind_quoted: [options: options] do
      {library, build} = ErlBridge.Library.__configure__(options)
      ErlBridge.Library.__build__(build)

      # Mix asks this on every compile. New Rust needs a build, but no new code in this module.
      @doc false
      @spec __mix_recompile__?() :: false
      def __mix_recompile__? do
        ErlBridge.Library.__build__(unquote(Macro.escape(build)))
        false
      end

      @doc false
      @spec erl_bridge_library() :: %{app: atom, crate: charlist}
      def erl_bridge_library, do: unquote(Macro.escape(library))

      use ErlBridge.Library.Nifs
    end
  end

  @doc false
  @spec __configure__(keyword) :: {map, map}
  def __configure__(options) do
    profile = if Mix.env() == :prod, do: "release", else: "dev"

    options =
      Keyword.validate!(options, [:otp_app, :crate, :path, profile: profile, features: []])

    crate = options |> Keyword.fetch!(:crate) |> to_charlist()

    build = %{
      crate: crate,
      path: Keyword.get(options, :path, "native/#{crate}"),
      profile: to_charlist(options[:profile]),
      features: Enum.map(options[:features], &to_charlist/1)
    }

    {%{app: Keyword.fetch!(options, :otp_app), crate: crate}, build}
  end

  # Paths are resolved here and not in the module, so that a project can be moved.
  @doc false
  @spec __build__(map) :: :ok
  def __build__(build) do
    path = build.path |> Path.expand() |> to_charlist()
    priv = Mix.Project.app_path() |> Path.join("priv") |> to_charlist()

    with {:error, sentence} <-
           :erl_bridge_cargo.build(Map.merge(build, %{path: path, priv: priv})) do
      Mix.raise(IO.chardata_to_string(sentence))
    end
  end
end
