defmodule ErlBridge.MixProject do
  use Mix.Project

  # The BEAM side is written once, in Erlang. This project compiles it and adds the Elixir modules.
  # A package has the Erlang beside this file.
  @erlang if File.dir?("#{__DIR__}/src"), do: ".", else: "../rebar-project/erl_bridge"

  def project do
    [
      app: :erl_bridge,
      version: to_string(app_src()[:vsn]),
      description: to_string(app_src()[:description]),
      elixir: "~> 1.14",
      erlc_paths: ["#{@erlang}/src"],
      deps: [],
      package: [
        licenses: Enum.map(app_src()[:licenses], &to_string/1),
        links: Map.new(app_src()[:links], fn {name, url} -> {"#{name}", "#{url}"} end),
        files: ~w(mix.exs lib src include templates crates README.md LICENSE)
      ]
    ]
  end

  def application, do: Keyword.take(app_src(), [:mod, :registered])

  defp app_src do
    path = Path.expand("#{@erlang}/src/erl_bridge.app.src", __DIR__)
    {:ok, [{:application, :erl_bridge, keys}]} = :file.consult(path)
    keys
  end
end
