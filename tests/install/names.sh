# What a compile finds in a real crate, and an escript. Each Mix case starts from the first one's project.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

# Usage: warns_of_the_revision LOCK_FILE REVISION
warns_of_the_revision() {
    said "uses erl-bridge at the revision $(git -C "$work/erl-bridge" rev-parse main), but $1 has erl_bridge at $2"
    said "set rev = \"$2\" for erl-bridge and erl-bridge-nif in .*/native/counter/Cargo.toml"
}

mix_finds_a_misspelt_server_or_module() {
    mix new till
    cd till
    edit mix.exs -e "s|# {:dep_from_hexpm.*|{:erl_bridge, git: \"$url\", subdir: \"mix-project\"}|" \
        -e 's/app: :till,/& escript: [main_module: Cli],/'
    mix deps.get
    mix erl_bridge.new counter
    lock native/counter
    echo 'defmodule Far, do: use(ErlBridge.Server, library: Till.Counter.Native, server: :far, placement: {:node, :c@d})' >lib/far.ex
    succeeds mix compile --warnings-as-errors
    did_not_say warning

    echo 'defmodule Typo, do: use(ErlBridge.Server, library: Till.Counter.Native, server: :countre)' >lib/typo.ex
    succeeds mix compile
    said 'the crate counter exports no server countre. Did you mean counter\?'
    said 'lib/typo.ex:1'
    fails mix compile --warnings-as-errors

    # Only the Rust changes.
    cp native/counter/src/lib.rs ../lib.rs
    edit native/counter/src/lib.rs -e 's/>("counter")/>("countre")/' -e 's/Counter.Native/Counter.Nativ/'
    succeeds mix compile
    said 'exports no server counter\.'
    did_not_say 'no server countre'
    said 'names the module "Elixir.Till.Counter.Nativ" in erl_bridge_nif::init!, but its library module is "Elixir.Till.Counter.Native"'
    cp ../lib.rs native/counter/src/lib.rs
    rm lib/typo.ex
}

an_escript_is_named_as_the_cause() {
    cd till
    cp "$here/mix/cli.ex" lib
    succeeds mix escript.build
    did_not_say warning
    mv till ../escript
    succeeds ../escript
    said '^nif: .*An escript keeps its files in an archive'
    said '^port: .*An escript keeps its files in an archive'
    did_not_say 'cdylib|main.rs'
}

mix_says_when_the_crate_has_another_revision_than_the_lock() {
    cd till
    later=$(later_revision)
    edit mix.exs 's/subdir:/branch: "later", &/'
    mix deps.get
    succeeds mix compile --warnings-as-errors
    warns_of_the_revision mix.lock "$later"
}

rebar3_finds_a_misspelt_server_or_module_and_another_revision() {
    rebar3 new lib booth
    cd booth
    sed -e "s|URL|$url|" -e '/relx/d' "$here/rebar3/rebar.config" >rebar.config
    rebar3 erl_bridge new counter
    lock native/counter
    succeeds rebar3 compile
    did_not_say 'the crate'

    later=$(later_revision)
    edit rebar.config '1s/"main"/"later"/'
    rebar3 upgrade erl_bridge
    edit src/booth_counter.erl 's/_native, counter}/_native, countre}/'
    edit native/counter/src/lib.rs 's/counter_native/countre_native/'
    succeeds rebar3 compile
    said 'booth_counter.erl:[0-9]+: the crate counter exports no server countre. Did you mean counter\?'
    said 'names the module "booth_countre_native" in erl_bridge_nif::init!, but its library module is "booth_counter_native"'
    warns_of_the_revision rebar.lock "$later"
}

quick mix_finds_a_misspelt_server_or_module
quick an_escript_is_named_as_the_cause
quick mix_says_when_the_crate_has_another_revision_than_the_lock
check rebar3_finds_a_misspelt_server_or_module_and_another_revision
