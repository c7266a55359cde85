defmodule ErlBridge.Task.Glue do
  @moduledoc false
  # Puts the Erlang modules' tasks and errors in Elixir's terms.

  @spec to_task(mfa, function) :: Task.t()
  def to_task(mfa, start), do: struct!(Task, Map.put(explained(start), :mfa, mfa))

  @spec mfa(ErlBridge.Task.name() | function, [term]) :: mfa
  def mfa({library, name}, args), do: {library, name, length(args)}
  def mfa(_fun, _args), do: {:erlang, :apply, 2}

  @spec explained(function) :: term
  def explained(call) do
    call.()
  catch
    :error, {kind, _} = reason when kind in [:bad_option, :unknown_option, :bad_job] ->
      reraise ArgumentError, ErlBridge.format_error(reason), __STACKTRACE__

    :error, :max_children ->
      reraise "the task supervisor is full: raise its :max_children", __STACKTRACE__
  end
end
