defmodule BrokenTest do
  use ExUnit.Case

  # A start that waited for its host would outlast the test.
  @patient [host_timeout: :infinity]

  # Each test has a library of its own, whose files it makes.
  defp library(crate) do
    module = Module.concat(__MODULE__, crate)
    facts = Macro.escape(%{app: :shop, crate: to_charlist(crate)})
    Module.create(module, quote(do: def(erl_bridge_library, do: unquote(facts))), __ENV__)
    {module, Application.app_dir(:shop, "priv/#{crate}")}
  end

  defp start(module), do: ErlBridge.start({module, :counter}, 0, [placement: :port] ++ @patient)

  defp script(path, text) do
    File.write!(path, "#!/bin/sh\n#{text}\n")
    File.chmod!(path, 0o755)
  end

  test "a missing program is named" do
    {module, path} = library("missing")
    assert start(module) == {:error, {:host_down, {:cannot_run, to_charlist(path), :enoent}}}
  end

  test "a program that cannot be run is named" do
    {module, path} = library("plain")
    File.write!(path, "")
    assert {:error, {:host_down, {:cannot_run, named, :eacces}}} = start(module)
    # `priv` is a link to the folder that is named.
    assert File.stat!(named) == File.stat!(path)
  end

  test "a program that ends at once gives its status" do
    {module, path} = library("quits")
    script(path, "exit 3")
    assert start(module) == {:error, {:host_down, {:exit_status, 3}}}
  end

  test "a program that speaks another wire version gives both versions" do
    {module, path} = library("ancient")
    ready = <<0::64>> <> :erlang.term_to_binary({:ready, 0})
    File.write!(path <> ".ready", <<byte_size(ready)::32>> <> ready)
    script(path, ~s(cat "$0.ready" >&4; cat <&3 >/dev/null))
    assert {:error, {:host_down, {:wire_version, %{beam: beam, host: 0}}}} = start(module)
    assert beam > 0
  end

  test "a stale program lists the servers that it does have" do
    for placement <- [:nif, :port] do
      assert {:error, {:unknown_server, %{name: :newer, known: known}}} =
               ErlBridge.start(
                 {Shop.Counter.Native, :newer},
                 0,
                 [placement: placement] ++ @patient
               )

      assert :counter in known
    end
  end
end
