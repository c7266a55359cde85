Code.require_file("probe_helper.exs", __DIR__)

defmodule MethodsTest.Ledger do
  use ErlBridge.Server, library: :probe_native, server: :typed_ledger, arg: 0, except: [:panic]

  def withdraw(ledger, amount), do: with({:ok, left} <- super(ledger, amount), do: {:left, left})
end

defmodule MethodsTest.Desk do
  use ErlBridge.Server, library: :probe_native, server: :desk
end

defmodule MethodsTest.Txn do
  use ErlBridge.Handle, library: :probe_native, handle: :txn
end

defmodule MethodsTest.Text do
  use ErlBridge.Functions, library: :probe_native, functions: :text
end

defmodule MethodsTest.TextInPort do
  use ErlBridge.Functions, library: :probe_native, functions: :text, placement: :port
end

defmodule Probe.Item do
  defstruct [:name, :price]
end

for {suite, placement} <- Probe.suites(MethodsTest) do
  defmodule suite do
    use ExUnit.Case, async: true
    alias MethodsTest.{Desk, Ledger, Txn}

    setup do
      %{ledger: start_supervised!({Ledger, Probe.options(unquote(placement))})}
    end

    test "a method is a function, which exits as GenServer.call does", %{ledger: ledger} do
      assert Ledger.add(ledger, 5) == 5
      assert Ledger.deposit(ledger, [1, 2], 1) == :ok
      assert Ledger.get(ledger, :infinity) == 8

      assert catch_exit(Ledger.wait(ledger, 1)) ==
               {:timeout, {GenServer, :call, [ledger, :wait, 1]}}
    end

    test "a struct goes in and comes out", %{ledger: ledger} do
      items = [%Probe.Item{name: "tea", price: 3}]
      assert Ledger.check(ledger, id: 1, items: items) == %{id: 1, items: items, note: nil}
    end

    test "a wrong argument raises ArgumentError with its place and cause", %{ledger: ledger} do
      order = %{id: 1, items: [%Probe.Item{name: "tea", price: "3"}]}
      text = ~r/2nd argument: at .items\[0\].price: expected an integer/
      assert_raise ArgumentError, text, fn -> Ledger.check(ledger, order) end
      assert Ledger.get(ledger) == 0
    end

    test "a stream from Rust is piped back into it, and a raise gives it up", %{ledger: ledger} do
      desk = start_supervised!({Desk, [arg: self()] ++ Probe.options(unquote(placement))})
      key = System.unique_integer([:positive])
      into = fn -> ErlBridge.Stream.into(Desk.upload(desk, key, 1000, nil)) end
      numbers = desk |> Desk.count(0) |> ErlBridge.Stream.from() |> Stream.take(12)
      assert Enum.into(numbers, into.(), &to_string/1) == 15

      assert_raise ArithmeticError, fn -> Enum.into([1, 0], into.(), &"#{div(1, &1)}") end
      Probe.eventually(fn -> Ledger.dropped(ledger, key) == ["ended", "given up"] end)
    end

    test "an override can call super", %{ledger: ledger} do
      assert Ledger.withdraw(ledger, 0) == {:left, 0}
    end

    test "a fun can use a handle, and its exception comes back", %{ledger: ledger} do
      work = fn txn ->
        assert inspect(txn) =~ ~r/^#ErlBridge.Handle<.*type: :txn/
        assert Txn.add(txn, 2) == 2
        :ok
      end

      assert Ledger.transaction(ledger, 0, work) == {:ok, 2}

      assert Ledger.transaction(ledger, 0, fn _ -> raise "no" end) ==
               {:error, {:error, %RuntimeError{message: "no"}}}
    end
  end
end

defmodule MethodsTest do
  use ExUnit.Case
  import ExUnit.CaptureIO

  test "a plain function runs in the VM, or with one option in a port program" do
    own = String.to_integer(System.pid())
    assert {^own, false, _} = MethodsTest.Text.place()
    assert elem(MethodsTest.TextInPort.place(), 0) != own
    assert_raise ArgumentError, ~r/1st argument/, fn -> MethodsTest.TextInPort.width(1) end
  end

  test "a function that is left out does not exist" do
    functions = MethodsTest.Ledger.__info__(:functions)
    assert {:fail, 1} in functions
    refute Keyword.has_key?(functions, :panic)
  end

  test "a name that the crate does not have fails the compile, with the nearest" do
    for {use, text} <- [
          {"ErlBridge.Handle, handle: :tnx", ~r/handle of tnx.*Did you mean txn/},
          {"ErlBridge.Functions, functions: :txt", ~r/Did you mean text/},
          {"ErlBridge.Server, server: :typed_ledger, except: [:ad]", ~r/Did you mean add/}
        ] do
      source = "defmodule MethodsTest.Typo, do: use(#{use}, library: :probe_native)"
      assert_raise ArgumentError, text, fn -> Code.compile_string(source) end
    end
  end

  @tag :tmp_dir
  test "h shows the Rust doc, and a spec in which a struct has its fields", %{tmp_dir: folder} do
    before = Code.compiler_options(docs: true, debug_info: true)
    on_exit(fn -> Code.compiler_options(before) end)

    [{module, beam}] =
      Code.compile_string("""
      defmodule MethodsTest.Documented do
        use ErlBridge.Server, library: :probe_native, server: :typed_ledger

        @doc "Its own."
        def write(ledger, text), do: super(ledger, String.to_integer(text))
      end
      """)

    File.write!(Path.join(folder, "#{module}.beam"), beam)
    Code.prepend_path(folder)
    on_exit(fn -> File.rm_rf!(folder) end)
    help = fn topic -> capture_io(fn -> IEx.Introspection.h(topic) end) end

    assert help.(module) =~ "Keeps a total."
    assert help.({module, :get, 1}) =~ "Returns the total, in €."
    assert help.({module, :add, 2}) =~ "Ledger.add(ledger, 5)"

    assert help.({module, :add, 2}) =~
             "@spec add(server :: GenServer.server(), amount :: integer()) :: integer()"

    assert help.({module, :write, 2}) =~ "Its own."
    refute help.({module, :write, 2}) =~ "@spec"

    {:ok, types} = Code.Typespec.fetch_types(beam)
    written = for {:type, type} <- types, do: Macro.to_string(Code.Typespec.type_to_quoted(type))
    written = Enum.map(written, &String.replace(&1, ~r/\s/, ""))
    assert "refused():::negative|{:short,%{by:integer()}}" in written

    assert Enum.any?(
             written,
             &(&1 =~ ~r/^item.*Probe.Item.*name.*String.t.*price.*non_neg_integer/)
           )
  end
end
