# Usage: url=GIT_URL LOCK_FILE=Cargo.lock elixir follow.exs PAGE
# Does what the reader of the tutorial does, in the current folder. These fences are its steps:
#
#   - `sh`, whose lines are run. `iex -S mix` starts a shell that takes the steps up to the next `sh`;
#   - one after `<!-- step: iex -->`, whose expressions must print what follows them. There `...`
#     stands for any text, and any pid for another;
#   - one after `<!-- step: write FILE -->`, `append FILE`, or `add to FILE after LINE`;
#   - one after `<!-- step: edit FILE -->`, which is a diff.
defmodule Follow do
  @fence ~r/^(?:<!-- step: (.*) -->\n)?```(\w+)\n((?s:.*?))^```$/m

  # A person types too slowly to come before a restart or a monitor's down. This asks again instead.
  @reads ~r/^Shop.Counter.(get|watchers)\(/

  def main([page]) do
    follow(steps(page), page)
    IO.puts("followed the tutorial")
  end

  def main([page, index]) do
    session = page |> steps() |> Enum.drop(String.to_integer(index) + 1)

    {_, _, env} =
      Code.eval_quoted_with_env(quote(do: import(IEx.Helpers)), [], Code.env_for_eval([]))

    {:ok, _} = Application.ensure_all_started(:ex_unit)
    session |> Enum.take_while(&in_iex?/1) |> Enum.reduce({[], env}, &step/2)
    System.halt()
  catch
    kind, reason ->
      IO.puts(Exception.format(kind, reason, __STACKTRACE__))
      System.halt(1)
  end

  defp steps(page) do
    text = String.replace(File.read!(page), ~s("URL"), inspect(System.fetch_env!("url")))

    for {[_, marker, language, code], index} <- Enum.with_index(Regex.scan(@fence, text)) do
      {if(marker == "", do: language, else: marker), code, index}
    end
  end

  defp in_iex?({action, _code, _index}), do: action != "sh"

  defp follow([], _page), do: :ok

  defp follow([{"sh", "iex -S mix\n", index} | rest], page) do
    run(~s(timeout 300 iex -S mix run "#{__ENV__.file}" "#{page}" #{index}))
    follow(Enum.drop_while(rest, &in_iex?/1), page)
  end

  defp follow([{"sh", commands, _index} | rest], page) do
    Enum.each(String.split(commands, "\n", trim: true), &run/1)
    follow(rest, page)
  end

  defp follow([step | rest], page) do
    step(step, :no_shell)
    follow(rest, page)
  end

  defp run("cd " <> folder), do: File.cd!(folder)

  defp run(command) do
    IO.puts("$ #{command}")
    {_, 0} = System.cmd("sh", ["-c", command], into: IO.stream(), stderr_to_stdout: true)

    # With the project's lock file, no dependency is compiled again.
    if command =~ "erl_bridge.new",
      do: File.cp!(System.fetch_env!("LOCK_FILE"), "native/counter/Cargo.lock")
  end

  defp step({"iex", transcript, _index}, {_, _} = shell) do
    transcript |> String.split(~r/^iex> /m, trim: true) |> Enum.reduce(shell, &type(&1, &2, 100))
  end

  defp step({action, code, _index}, shell) do
    case String.split(action, " ", parts: 5) do
      ["write", file] -> File.write!(file, code)
      ["append", file] -> File.write!(file, ["\n", code], [:append])
      ["add", "to", file, "after", line] -> replace(file, line, "#{line}\n#{indent(code)}")
      ["edit", file] -> Enum.each(String.split(code, ~r/^@@\n/m), &patch(file, &1))
    end

    shell
  end

  defp indent(code), do: String.replace(code, ~r/^(?=.)/m, "    ")

  defp patch(file, hunk) do
    side = &(hunk |> String.replace(~r/^[#{&1}].*\n/m, "") |> String.replace(~r/^./m, ""))
    replace(file, side.("+"), side.("-"))
  end

  defp replace(file, old, new) do
    case String.split(File.read!(file), old) do
      [before, rest] -> File.write!(file, [before, new, rest])
      _ -> raise "#{file} should have this once:\n#{old}"
    end
  end

  defp type(entry, shell, tries) do
    [code, expected] = String.split(entry, "\n", parts: 2)
    {{result, next}, printed} = ExUnit.CaptureIO.with_io(fn -> evaluate(code, shell) end)
    output = printed <> result

    cond do
      normal(output) =~ pattern(expected) ->
        IO.puts("iex> #{code}\n#{output}")
        next

      code =~ @reads and tries > 0 ->
        Process.sleep(50)
        type(entry, shell, tries - 1)

      true ->
        raise "#{code} should have printed\n#{expected}\nand it printed\n#{output}"
    end
  end

  defp evaluate(code, {binding, env} = shell) do
    {value, binding, env} = Code.eval_quoted_with_env(Code.string_to_quoted!(code), binding, env)
    {inspect(value), {binding, env}}
  catch
    kind, reason -> {Exception.format_banner(kind, reason, __STACKTRACE__), shell}
  end

  defp pattern(expected) do
    parts = expected |> normal() |> String.split(~r/ ?\.\.\. ?/) |> Enum.map(&Regex.escape/1)
    Regex.compile!("\\A" <> Enum.join(parts, ".*") <> "\\z")
  end

  defp normal(text),
    do: text |> String.replace(~r/#PID<[\d.]+>/, "#PID") |> String.split() |> Enum.join(" ")
end

Follow.main(System.argv())
