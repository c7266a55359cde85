defmodule ErlBridge.Handle do
  @moduledoc """
  A Rust value that the BEAM holds, and the module that has its functions.

      defmodule Depot.Txn do
        use ErlBridge.Handle, library: Depot.Native, handle: :txn
      end

      txn = Depot.Store.begin(store)
      :ok = Depot.Txn.put(txn, "key", "value")
      :ok = Depot.Txn.commit(txn)
      {:error, :closed} = Depot.Txn.put(txn, "key", "other")

  Each `pub` method of the type's `#[erl_bridge::handle]` block becomes a function that takes the
  handle first, as `ErlBridge.Server` describes. The module also gets `close/1`.

  Any process can use a handle. The process that received it from Rust owns it, and the value is
  dropped when that process ends, when the handle is closed, when its server ends or, if the
  library is in the VM, when the handle is collected. A function then returns `{:error, :closed}`.

  ## Options

    * `:library` - the crate's `ErlBridge.Library` module; required
    * `:handle` - the name of the Rust type, in snake case; required
    * `:except` - the names of functions to leave out
  """

  @derive {Inspect, only: [:type, :id]}
  defstruct [:type, :server, :id, :resource]

  @typedoc "A handle of the Rust type that has this name. Its other fields are private."
  @type t(name) :: :erl_bridge_handle.t(name)

  defmacro __using__(options) do
    quote bind_quoted: [options: options] do
      ErlBridge.__check__(options, [:library, :handle, :except])
      ErlBridge.Generator.define(__ENV__, :handle, options)
    end
  end
end
