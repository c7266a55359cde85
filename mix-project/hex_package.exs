# Usage: elixir mix-project/hex_package.exs TOOL FOLDER TARBALL
# Packs a folder in version 3 of Hex's package format. Hex itself is not needed.
[tool, folder, tarball] = System.argv()
File.cd!(folder)
{:ok, [{:application, app, keys}]} = :file.consult("src/erl_bridge.app.src")
files = "**" |> Path.wildcard(match_dot: true) |> Enum.filter(&File.regular?/1)

metadata = [
  {"name", "#{app}"},
  {"app", "#{app}"},
  {"version", "#{keys[:vsn]}"},
  {"description", "#{keys[:description]}"},
  {"licenses", Enum.map(keys[:licenses], &to_string/1)},
  {"links", for({name, url} <- keys[:links], do: {"#{name}", "#{url}"})},
  {"requirements", []},
  {"build_tools", Enum.uniq([tool, "rebar3"])},
  {"files", files}
]

# Fixed times and owners, so that the same sources give the same checksum.
pack = fn entries, options ->
  {:ok, tar} = :erl_tar.open(to_charlist(tarball), [:write | options])
  fixed = [mtime: 946_684_800, atime: 946_684_800, ctime: 946_684_800, uid: 0, gid: 0]
  for {name, bytes} <- entries, do: :ok = :erl_tar.add(tar, bytes, to_charlist(name), fixed)
  :ok = :erl_tar.close(tar)
  File.read!(tarball)
end

config = Enum.map_join(metadata, &:io_lib.format(~c"~tp.~n", [&1]))
contents = pack.(Enum.map(files, &{&1, File.read!(&1)}), [:compressed])
checksum = Base.encode16(:crypto.hash(:sha256, ["3", config, contents]))

pack.(
  [VERSION: "3", CHECKSUM: checksum, "metadata.config": config, "contents.tar.gz": contents],
  []
)
