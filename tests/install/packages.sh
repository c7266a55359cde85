# What scripts/dist writes, and a project from each package. The BEAM projects here are umbrellas.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

dist=$work/packages/dist

# Usage: unpack TOOL FOLDER
# Cargo goes by times, so the files get new ones.
unpack() {
    mkdir -p "$2"
    tar -xOf "$dist"/erl_bridge-*-"$1".tar contents.tar.gz | tar -xzm -C "$2"
}

# Usage: c_node SOURCE [LINE_OF_THE_MANIFEST...]
c_node() {
    rm -rf alone
    cargo new --vcs none alone
    cd alone
    printf '%s\n' "erl-bridge = { $1 }" 'serde = { version = "1", features = ["derive"] }' "${@:2}" >>Cargo.toml
    cp "$root/erl-bridge/examples/c_node.rs" src/main.rs
    lock .
    cargo build
    erlc "$here/restarts.erl"
    cookie=c$RANDOM$RANDOM
    ERL_BRIDGE_COOKIE=$cookie "$CARGO_TARGET_DIR/debug/alone" node --name alone@127.0.0.1 --bind 127.0.0.1 &
    node=$!
    trap 'kill "$node"; wait "$node"' EXIT
    succeeds timeout 120 erl -noshell -name beam@127.0.0.1 -setcookie "$cookie" -run restarts main root alone@127.0.0.1
    said '1 children came back'
}

both_crates_pass_cargo_package() {
    succeeds "$work/erl-bridge/scripts/dist" "$dist"
    said 'Verifying erl-bridge v'
    said 'Verifying erl-bridge-nif v'
    for crate in "$dist"/*.crate; do
        tar -tzf "$crate" | grep /LICENSE
    done
}

# rebar3 carries Hex's own reader, which also verifies the checksum.
hex_reads_both_packages() {
    cat >hex.escript <<'END'
#!/usr/bin/env escript
main([Rebar3, Tool, File]) ->
    {ok, Sections} = escript:extract(Rebar3, []),
    {ok, _} = zip:extract(proplists:get_value(archive, Sections), [{cwd, "rebar3"}]),
    ok = code:add_paths(filelib:wildcard("rebar3/*/ebin")),
    {ok, Tarball} = file:read_file(File),
    {ok, #{metadata := Metadata, contents := Contents}} = r3_hex_tarball:unpack(Tarball, memory),
    #{<<"name">> := <<"erl_bridge">>, <<"app">> := <<"erl_bridge">>, <<"version">> := <<_, _/binary>>,
      <<"description">> := <<_, _/binary>>, <<"licenses">> := [<<"MIT">>], <<"links">> := _,
      <<"requirements">> := _, <<"build_tools">> := [Built | _], <<"files">> := Files} = Metadata,
    Tool = binary_to_list(Built),
    true = lists:sort(Files) =:= lists:sort([list_to_binary(Name) || {Name, _} <- Contents]).
END
    for tool in mix rebar3; do
        escript hex.escript "$(command -v rebar3)" $tool "$dist"/erl_bridge-*-$tool.tar
    done
}

a_c_node_builds_from_the_packaged_crate() {
    mkdir crate macros
    tar -xzmf "$dist"/erl-bridge-macros-*.crate -C macros --strip-components 1
    tar -xzmf "$dist"/erl-bridge-[0-9]*.crate -C crate --strip-components 1
    c_node 'path = "../crate"' '[patch.crates-io]' 'erl-bridge-macros = { path = "../macros" }'
}

a_c_node_builds_from_git() {
    c_node "git = \"$url\", rev = \"$(git -C "$work/erl-bridge" rev-parse HEAD)\""
}

a_mix_umbrella_goes_from_the_package_to_a_release() {
    export MIX_ENV=test
    mix new mall --umbrella
    cd mall
    (cd apps && mix new other && mix new kiosk --sup)
    unpack mix vendor/erl_bridge
    edit apps/kiosk/mix.exs 's|# {:dep_from_hexpm.*|{:erl_bridge, path: "../../vendor/erl_bridge"}|'
    edit mix.exs 's/apps_path: "apps",/& releases: [mall: [applications: [kiosk: :permanent]]],/'
    succeeds mix erl_bridge.new counter
    said 'creating apps/kiosk/native/counter/Cargo.toml'
    child=$(printed_child)
    grep -F 'erl-bridge = { path = "../../../../vendor/erl_bridge/crates/erl-bridge" }' apps/kiosk/native/counter/Cargo.toml
    (cd apps/kiosk && fails mix erl_bridge.new counter)
    said 'native/counter exists already'
    lock apps/kiosk/native/counter
    succeeds mix test apps/kiosk/test/kiosk/counter_test.exs
    said '2 tests, 0 failures|2 passed'

    # A server module may be in another application than its library.
    cp apps/other/mix.exs ../other.exs
    edit apps/other/mix.exs 's|# {:dep_from_hexpm.*|{:kiosk, in_umbrella: true}|'
    echo 'defmodule Typo, do: use(ErlBridge.Server, library: Kiosk.Counter.Native, server: :countre)' >apps/other/lib/typo.ex
    succeeds mix compile
    said 'the crate counter exports no server countre'
    rm apps/other/lib/typo.ex
    cp ../other.exs apps/other/mix.exs

    prepare_mix_release apps/kiosk Kiosk "$child"
    mix release
    export RELEASE_DISTRIBUTION=none ERL_AFLAGS='-run restarts main Elixir.Kiosk.Supervisor'
    runs_elsewhere _build/test/rel/mall bin/mall start
}

a_rebar3_umbrella_goes_from_the_package_to_a_release() {
    rebar3 new release depot
    cd depot
    (cd apps && rebar3 new lib other)
    unpack rebar3 _checkouts/erl_bridge
    cp "$here/rebar3/checkout.config" rebar.config
    fails rebar3 erl_bridge new counter
    said 'choose an application with --app: (depot, other|other, depot)'
    succeeds without 'elixir*' rebar3 erl_bridge new counter --app depot
    child=$(printed_child)
    lock apps/depot/native/counter
    succeeds without 'elixir*' rebar3 eunit
    said '2 tests, 0 failures|2 tests passed'

    prepare_rebar3_release apps/depot depot "$child"
    without 'elixir*' rebar3 release
    runs_elsewhere _build/default/rel/depot bin/depot foreground
}

check both_crates_pass_cargo_package
check hex_reads_both_packages
check a_c_node_builds_from_the_packaged_crate
check a_c_node_builds_from_git
check a_mix_umbrella_goes_from_the_package_to_a_release
check a_rebar3_umbrella_goes_from_the_package_to_a_release
