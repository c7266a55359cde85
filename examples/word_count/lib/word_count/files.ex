defmodule WordCount.Files do
  @moduledoc "Finds files, and counts their words in plain Elixir."

  @type counts :: %{binary => pos_integer}

  @separators for byte <- 0..127, byte not in ?a..?z, do: <<byte>>

  @doc "The text files of the installed Erlang/OTP."
  @spec of_otp() :: [binary]
  def of_otp do
    text? = &(Path.extname(&1) in ~w(.erl .hrl .app .appup .src .txt .md .h .c .script .rel))
    :code.root_dir() |> to_string() |> under() |> Enum.filter(text?)
  end

  @doc "Every file below a folder. Links to folders are not followed, and pipes are left alone."
  @spec under(binary) :: [binary]
  def under(folder) do
    case :file.list_dir_all(folder) do
      {:ok, names} ->
        names |> Enum.map(&(folder <> "/" <> raw(&1))) |> Enum.sort() |> Enum.flat_map(&entry/1)

      {:error, _} ->
        [folder]
    end
  end

  defp raw(name) when is_binary(name), do: name
  defp raw(name), do: :unicode.characters_to_binary(name, :unicode, :file.native_name_encoding())

  defp entry(path) do
    case {File.lstat(path), File.stat(path)} do
      {{:ok, %{type: :directory}}, _} -> under(path)
      {_, {:ok, %{type: type}}} when type != :regular -> []
      _ -> [path]
    end
  end

  @doc "A word is a run of ASCII letters and bytes outside ASCII, in lower case."
  @spec count(binary) :: {:ok, counts} | {:error, term}
  def count(path) do
    with {:ok, text} <- File.read(path) do
      words = text |> String.downcase(:ascii) |> :binary.split(@separators, [:global, :trim_all])
      {:ok, words |> Enum.frequencies() |> Map.new(fn {word, n} -> {:binary.copy(word), n} end)}
    end
  end

  @doc "Adds up results into the counts and the number of unreadable files."
  @spec total(Enumerable.t(), {counts, non_neg_integer}) :: {counts, non_neg_integer}
  def total(results, so_far \\ {%{}, 0}) do
    Enum.reduce(results, so_far, fn
      {:ok, counts}, {all, unreadable} ->
        {Enum.reduce(counts, all, fn {word, n}, all -> Map.update(all, word, n, &(&1 + n)) end),
         unreadable}

      {:error, _}, {all, unreadable} ->
        {all, unreadable + 1}
    end)
  end
end
