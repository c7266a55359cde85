defmodule Cli do
  def main(_arguments) do
    Logger.configure(level: :none)

    for placement <- [:nif, :port] do
      {:error, reason} = ErlBridge.start({Till.Counter.Native, :counter}, 0, placement: placement)
      IO.puts("#{placement}: #{:erl_bridge.format_error(reason)}")
    end
  end
end
