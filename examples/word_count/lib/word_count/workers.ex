defmodule WordCount.Native do
  @moduledoc false
  use ErlBridge.Library, otp_app: :word_count, crate: "word_count", profile: "release"
end

defmodule WordCount.RustWorker do
  @moduledoc "The one Rust server. The tree runs it in every placement."
  use ErlBridge.Server, library: WordCount.Native, server: :counter
end

defmodule WordCount.ElixirWorker do
  @moduledoc "Answers the same call as the Rust server."
  use GenServer

  @spec start_link(keyword) :: GenServer.on_start()
  def start_link(options), do: GenServer.start_link(__MODULE__, nil, options)

  @impl true
  def init(nil), do: {:ok, nil}

  @impl true
  def handle_call({:count, path}, _from, nil), do: {:reply, WordCount.Files.count(path), nil}
end
