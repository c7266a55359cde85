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
      @spec erl_bridge_start(binary) ::
              :ok | {:ok, pos_integer} | :retired | :busy | {:error, String.t()}
      def erl_bridge_start(_news), do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_open(iodata | :old | :new) :: boolean | :retired
      def erl_bridge_open(_frame), do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_exchange(
              [term]
              | {[term]}
              | {pos_integer, pid, term}
              | {pos_integer, pid, term, :borrowed}
            ) :: [term] | {[term] | :again, term} | {term} | :encode
      def erl_bridge_exchange(_frames), do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_decode(binary) :: term
      def erl_bridge_decode(_bytes), do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_decode_cpu(binary) :: term
      def erl_bridge_decode_cpu(_bytes), do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_apply(atom | integer | reference, non_neg_integer, atom, list | {iodata}) ::
              term
      def erl_bridge_apply(_target, _index, _name, _arguments), do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_apply_cpu(
              atom | integer | reference,
              non_neg_integer,
              atom,
              list | {iodata}
            ) :: term
      def erl_bridge_apply_cpu(_target, _index, _name, _arguments),
        do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_apply_io(
              atom | integer | reference,
              non_neg_integer,
              atom,
              list | {iodata}
            ) :: term
      def erl_bridge_apply_io(_target, _index, _name, _arguments),
        do: :erlang.nif_error(:not_loaded)

      @doc false
      @spec erl_bridge_resource(term) :: term
      def erl_bridge_resource(_handle), do: :erlang.nif_error(:not_loaded)
    end
  end
end
