defmodule ErlBridge.Generator.Types do
  @moduledoc false
  # The types of a crate's description, as Elixir's typespecs.

  @same ~w(atom binary boolean char float integer iodata keyword non_neg_integer number pid
           reference timeout)a

  @built_in ~w(as_boolean char_list charlist dynamic keyword nonempty_charlist record struct var)a

  # A module cannot define a type that is built in.
  @spec name(atom) :: atom
  def name(name) do
    if name in @built_in or :erl_internal.is_type(name, 0), do: :"#{name}_t", else: name
  end

  @spec quoted(term) :: Macro.t()
  def quoted(name) when name in @same, do: {name, [], []}
  def quoted(text) when text in [:string, :chardata], do: quote(do: String.t())
  def quoted(:server), do: quote(do: GenServer.server())
  def quoted(:date), do: quote(do: Date.t())
  def quoted(:time), do: quote(do: Time.t())
  def quoted(:naive_date_time), do: quote(do: NaiveDateTime.t())
  def quoted(:date_time), do: quote(do: DateTime.t())
  def quoted({:literal, atom}), do: atom
  def quoted({:range, least, most}), do: {:.., [], [integer(least), integer(most)]}
  def quoted({:list, type}), do: [quoted(type)]
  def quoted({:tuple, parts}), do: {:{}, [], Enum.map(parts, &quoted/1)}
  def quoted({:named, name}), do: {name(name), [], []}
  def quoted({:handle, name}), do: quote(do: ErlBridge.Handle.t(unquote(name)))

  def quoted({:map, key, value}),
    do: {:%{}, [], [{{:optional, [], [quoted(key)]}, quoted(value)}]}

  def quoted({:fields, fields}), do: {:%{}, [], Enum.map(fields, &field/1)}

  def quoted({tag, type}) when tag in [:option, :optional],
    do: quoted({:union, [type, {:literal, nil}]})

  def quoted({:union, []}), do: quote(do: none())

  def quoted({:union, _} = union) do
    [last | rest] = union |> members() |> Enum.uniq() |> Enum.map(&quoted/1) |> Enum.reverse()
    Enum.reduce(rest, last, &{:|, [], [&1, &2]})
  end

  # `%Name{}` would need the module to be compiled, and the struct may have fields that Rust has not.
  def quoted({:struct, module, fields}) do
    others = {{:optional, [], [quoted(:atom)]}, quoted(:any)}
    name = field({:__struct__, :required, {:literal, module}})
    {:%{}, [], [name | Enum.map(fields, &field/1)] ++ [others]}
  end

  def quoted({:fun, arity, result}),
    do: [{:->, [], [List.duplicate(quoted(:any), arity), quoted(result)]}]

  # A later crate may know more types.
  def quoted(_any), do: quote(do: term())

  defp members({:union, [_ | _] = types}), do: Enum.flat_map(types, &members/1)
  defp members(type), do: [type]

  defp field({key, need, type}), do: {{need, [], [key]}, quoted(type)}

  defp integer(value) when value < 0, do: {:-, [], [-value]}
  defp integer(value), do: value
end
