defmodule ErlBridge.Library.Nifs do
  @moduledoc false
  # The functions that the NIF library replaces. They must be in the user's module, because a NIF
  # library belongs to the module that loads it. include/library.hrl has the same for Erlang.

  defmacro __using__(_options) do
    quote do
      @doc false
      @spec erl_bridge_load(charlist) :: :ok | {:error, {atom, charlist}}
      def erl_bridge_load(path), do: :erlang.load_nif(path, 0)

      @doc false
      @spec erl_bridge_start() :: :ok | {:error, String.t()}
      def erl_bridge_start, do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_open(binary, pid) :: boolean
      def erl_bridge_open(_frame, _logger), do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_push(binary) :: boolean
      def erl_bridge_push(_frame), do: :erlang.nif_error(:not_loaded)
    end
  end
end
