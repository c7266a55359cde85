for placement <- [:nif, :port] do
  defmodule Module.concat(WasmTest, Macro.camelize("#{placement}")) do
    use ExUnit.Case
    alias Wasm.{Compiler, Instance}

    @placement placement
    @guest File.read!(Path.join(__DIR__, "guest.wat"))

    setup do
      start_supervised!({Compiler, name: Compiler, placement: @placement})
      {:ok, module} = Compiler.compile(Compiler, @guest)
      %{guest: module}
    end

    defp child(module, greet) do
      arg = [module: module, imports: %{"env.greet" => greet}]
      {Instance, arg: arg, id: make_ref(), placement: @placement}
    end

    defp instance(module, greet \\ fn _, _ -> [0] end),
      do: start_supervised!(child(module, greet))

    defp refusal(source) do
      Process.flag(:trap_exit, true)
      {:ok, module} = Compiler.compile(Compiler, source)
      {:error, {:link, text}} = Instance.start_link(arg: [module: module], placement: @placement)
      text
    end

    test "instances share a module and no state, and each is restarted alone", %{guest: module} do
      assert "count" in Wasm.Module.exports(module)
      children = for _ <- 1..2, do: child(module, fn _, _ -> [0] end)
      {:ok, supervisor} = Supervisor.start_link(children, strategy: :one_for_one)
      [{_, first, _, _}, {_, second, _, _}] = Supervisor.which_children(supervisor)
      assert Instance.call(first, "count_to", [20_000]) == {:ok, [20_000]}
      assert Instance.call(second, "count", []) == {:ok, [1]}

      first = ErlBridge.Test.kill_child(supervisor, first)
      assert Instance.call(first, "count", []) == {:ok, [1]}
      assert Instance.call(first, "hello", []) == {:ok, [1]}

      :ok = Wasm.Module.close(module)
      assert Instance.call(second, "count", []) == {:ok, [2]}
    end

    test "a trap or a wrong call is an error, and the instance lives", %{guest: module} do
      instance = instance(module)
      assert Instance.call(instance, "divide", [7, 2]) == {:ok, [3, 1]}
      assert Instance.call(instance, "root", [2.25]) == {:ok, [1.5]}

      assert Instance.call(instance, "divide", [7, 0]) ==
               {:error, {:trap, "integer divide by zero"}}

      assert {:error, {:trap, "the BEAM has no number" <> _}} =
               Instance.call(instance, "root", [-1.0])

      for arguments <- [[7], [7, 2, 1], [7, 2.0], [7, 2 ** 31]] do
        assert {:error, {:misuse, "expected [I32, I32]" <> _}} =
                 Instance.call(instance, "divide", arguments)
      end

      assert {:error, {:misuse, _}} = Instance.call(instance, "nothing", [])
      assert {:error, {:misuse, _}} = Instance.read(instance, 65_535, 2)
      assert {:error, {:misuse, _}} = Instance.write(instance, 2 ** 64 - 1, "ab")
      assert Instance.call(instance, "grow", [1024]) == {:ok, [-1]}
      assert Instance.call(instance, "grow", [1023]) == {:ok, [1]}
    end

    test "a module that is not valid, lacks an import or never starts is refused" do
      assert {:error, {:invalid, _}} = Compiler.compile(Compiler, <<0, "asm", 9>>)
      assert refusal(@guest) =~ "greet"
      assert refusal("(module (func $spin (loop (br 0))) (start $spin))") =~ "fuel"
    end

    test "an import runs in the caller, and uses the instance that waits", %{guest: module} do
      test = self()

      instance =
        instance(module, fn instance, [offset, length] ->
          {:ok, name} = Instance.read(instance, offset, length)
          :ok = Instance.write(instance, offset, String.upcase(name))
          {:ok, [count]} = Instance.call(instance, "count", [])
          send(test, {self(), name})
          [count * 10]
        end)

      assert Instance.call(instance, "hello", []) == {:ok, [11]}
      assert_received {^test, "Ada"}
      assert Instance.read(instance, 16, 3) == {:ok, "ADA"}
    end

    test "an import that raises or returns the wrong thing fails the call", %{guest: module} do
      for {greet, text} <- [
            {fn _, _ -> throw(:oops) end, "oops"},
            {fn _, _ -> :ok end, "does not fit"},
            {fn _, _ -> [] end, "expected [I32]"}
          ] do
        instance = instance(module, greet)
        assert {:error, {:import, message}} = Instance.call(instance, "hello", [])
        assert message =~ text
        assert Instance.call(instance, "count", []) == {:ok, [1]}
      end
    end

    test "an endless guest is stopped at its caller's timeout", %{guest: module} do
      instance = instance(module)
      assert {:timeout, _} = catch_exit(Instance.call(instance, "count_to", [2 ** 62], 200))
      assert {:ok, [count]} = Instance.call(instance, "count", [])
      assert Instance.call(instance, "count", []) == {:ok, [count + 1]}
    end

    test "more endless guests than threads hold up no neighbour", %{guest: module} do
      test = self()

      greet = fn instance, _ ->
        send(test, {:spinning, instance})
        [0]
      end

      spinning =
        for _ <- 1..(2 * System.schedulers()) do
          instance = instance(module, greet)
          caller = spawn(fn -> Instance.call(instance, "spin", [], :infinity) end)
          assert_receive {:spinning, ^instance}
          {instance, caller}
        end

      neighbour = instance(module)
      for count <- 1..10, do: assert(Instance.call(neighbour, "count", []) == {:ok, [count]})

      for {instance, caller} <- spinning do
        Process.exit(caller, :kill)
        assert Instance.call(instance, "count", []) == {:ok, [1]}
      end
    end
  end
end
