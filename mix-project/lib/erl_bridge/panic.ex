defmodule ErlBridge.Panic do
  @moduledoc """
  A Rust panic, as the log shows it.

      GenServer #PID<0.210.0> terminating
      ** (ErlBridge.Panic) index out of bounds: the len is 3 but the index is 7
          src/lib.rs:31: :counter.handle_call/3

  The event's `:crash_reason` is `{%ErlBridge.Panic{}, stacktrace}`, which error trackers read. The
  process's exit reason is `{{:panic, message}, stacktrace}`, as in Erlang.
  """

  defexception [:message]

  @type t :: %__MODULE__{message: String.t()}
end
