defmodule Manual.MixProject do
  use Mix.Project

  def project do
    [app: :manual, version: "0.1.0", deps: [{:erl_bridge, path: "../../mix-project"}]]
  end

  def application, do: [extra_applications: [:logger]]
end
