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
      deps: deps(),
      docs: docs(),
      aliases: [docs: ["compile", &edoc/1, "docs"]],
      package: [
        licenses: Enum.map(app_src()[:licenses], &to_string/1),
        links: Map.new(app_src()[:links], fn {name, url} -> {"#{name}", "#{url}"} end),
        build_tools: ["mix", "rebar3"],
        files: ~w(mix.exs rebar.config lib src include templates crates docs README.md LICENSE)
      ]
    ]
  end

  def application, do: Keyword.take(app_src(), [:mod, :registered])

  # Nothing but the documents needs Hex, and not even they if ExDoc is installed.
  defp deps do
    if Mix.env() == :docs and not Code.ensure_loaded?(ExDoc),
      do: [{:ex_doc, "~> 0.34", only: :docs, runtime: false}],
      else: []
  end

  defp docs do
    top = if @erlang == ".", do: ".", else: ".."

    [
      main: "readme",
      extras: ["#{top}/README.md", "#{top}/LICENSE" | Path.wildcard("#{top}/docs/*.md")],
      nest_modules_by_prefix: [ErlBridge],
      groups_for_modules: ["Elixir": ~r/^ErlBridge/, Erlang: ~r/^:?erl_bridge/]
    ]
  end

  # ExDoc reads the Erlang modules' comments from the chunks that EDoc writes.
  defp edoc(_args) do
    if function_exported?(Mix, :ensure_application!, 1),
      do: Enum.each([:edoc, :syntax_tools, :xmerl], &apply(Mix, :ensure_application!, [&1]))

    files = for file <- Path.wildcard("#{@erlang}/src/public/*.erl"), do: to_charlist(file)
    folder = to_charlist(Path.join(Mix.Project.app_path(), "doc"))
    chunks = [doclet: :edoc_doclet_chunks, layout: :edoc_layout_chunks]
    :ok = :edoc.files(files, [dir: folder, preprocess: true] ++ chunks)
  end

  defp app_src do
    path = Path.expand("#{@erlang}/src/erl_bridge.app.src", __DIR__)
    {:ok, [{:application, :erl_bridge, keys}]} = :file.consult(path)
    keys
  end
end
