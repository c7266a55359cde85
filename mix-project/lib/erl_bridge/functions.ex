defmodule ErlBridge.Functions do
  @moduledoc """
  Gives a module the plain functions of an `#[erl_bridge::functions]` block, which need no server.

      defmodule Shop.Text do
        use ErlBridge.Functions, library: Shop.Native, functions: :text
      end

  Each `pub` function of the block is then a function of the module:

      iex> Shop.Text.width("héllo")
      5

  A function runs in its caller, as a NIF does. With `placement: :port` it runs in the crate's port
  program, which the first call starts, and a segfault there only makes the running calls exit.

  A wrong argument raises `ArgumentError`. A panic raises `{:panic, message}`, and an `anyhow` error
  `{:rust_error, messages}`. A call has no timeout.

  ## Options

    * `:library` - the crate's `ErlBridge.Library` module; required
    * `:functions` - the name that the crate exports them under; required
    * `:placement` - `:nif`, which is the default, `:port`, `{:port, group}` or `{:node, node}`
    * `:except` - the names of functions to leave out
  """

  defmacro __using__(options) do
    quote bind_quoted: [options: options] do
      ErlBridge.__check__(options, [:library, :functions, :placement, :except])
      ErlBridge.Generator.define(__ENV__, :functions, options)
    end
  end
end
