defmodule ReadmeTest do
  use ExUnit.Case

  test "the README's example runs" do
    {:ok, compiler} = Wasm.Compiler.start_link([])
    {:ok, module} = Wasm.Compiler.compile(compiler, File.read!("test/guest.wat"))

    greet = fn instance, [offset, length] ->
      {:ok, "Ada"} = Wasm.Instance.read(instance, offset, length)
      [41]
    end

    child = {Wasm.Instance, name: Guest, arg: [module: module, imports: %{"env.greet" => greet}]}
    {:ok, _} = Supervisor.start_link([child], strategy: :one_for_one)
    {:ok, [42]} = Wasm.Instance.call(Guest, "hello", [])
    {:error, {:trap, "integer divide by zero"}} = Wasm.Instance.call(Guest, "divide", [1, 0])
  end
end
