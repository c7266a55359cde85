# Does what Phoenix's code reloader does, which runs the Elixir compiler alone for each request.
import ExUnit.Assertions

requests = fn -> for _ <- 1..5, do: Mix.Task.rerun("compile.elixir") end
runs = fn -> byte_size(File.read!("bin/cargo.runs")) end
File.write!("bin/cargo.runs", "")

requests.()
assert runs.() == 0

File.write!("native/tiny/src/lib.rs", ~s(pub const WORD: &str = "two";))
requests.()
assert runs.() == 1
assert System.cmd(Application.app_dir(:tiny, "priv/tiny"), []) == {"two usual debug\n", 0}

IEx.Helpers.recompile()
assert runs.() == 1
