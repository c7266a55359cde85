import Config
config :erl_bridge, force_build: [:abacus]
