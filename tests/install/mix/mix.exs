defmodule Shop.MixProject do
  use Mix.Project

  def project, do: [app: :shop, version: "0.1.0", deps: deps()]

  def application, do: [mod: {Shop.Application, []}, extra_applications: [:logger]]

  defp deps do
    [{:erl_bridge, git: "URL", subdir: "mix-project"}]
  end
end
