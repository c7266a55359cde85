# A rebar3 project that takes erl_bridge from git, on a machine with no Elixir.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

one_command_writes_a_crate_at_the_locked_revision_whose_test_passes() {
    rebar3 new app store
    cd store
    sed "s|URL|$url|" "$here/rebar3/rebar.config" >rebar.config
    before=$(files)
    succeeds without 'elixir*' rebar3 erl_bridge new counter
    printed_child >../child
    said 'Add erl_bridge to the applications in store.app.src'
    only_added_since "$before"
    revision=$(git -C "$work/erl-bridge" rev-parse HEAD)
    grep "$revision" rebar.lock
    grep -F "erl-bridge = { git = \"$url\", rev = \"$revision\" }" native/counter/Cargo.toml
    lock native/counter
    succeeds without 'elixir*' rebar3 eunit
    said '2 tests, 0 failures|2 tests passed'
    did_not_say '[Ww]arning'

    before=$(files)
    fails rebar3 erl_bridge new counter
    said 'native/counter exists already, so nothing was written'
    [ "$before" = "$(files)" ]
}

a_new_method_is_a_function_after_the_next_compile_unless_the_module_hides_or_has_it() {
    cd store
    cp src/store_counter.erl ..
    local erl=(erl -noshell -pa _build/test/lib/store/ebin -eval)
    local exports='io:format("~w~n", [lists:sort(store_counter:module_info(exports))]), halt().'
    edit native/counter/src/lib.rs 's/^impl Counter {/& pub fn double(\&self) -> i64 { 2 * self.0 }/'
    rebar3 as test compile
    succeeds "${erl[@]}" "$exports"
    said '\{double,1\},\{double,2\},\{get,1\}'

    edit src/store_counter.erl 's/server => counter/&, except => [double]/'
    echo 'get(_) -> own.' >>src/store_counter.erl
    edit src/store_counter.erl 's|child_spec/1|&, get/1|'
    # rebar3 compares whole seconds, and would miss an edit that comes this soon after a compile.
    rm _build/test/lib/store/ebin/store_counter.beam
    rebar3 as test compile
    succeeds "${erl[@]}" "$exports"
    did_not_say double
    "${erl[@]}" 'own = store_counter:get(none), halt().'

    edit src/store_counter.erl 's/server => counter/server => countre/'
    rm _build/test/lib/store/ebin/store_counter.beam
    fails rebar3 as test compile
    said 'exports no .*server. under the name countre. Did you mean counter'
    cp ../store_counter.erl src
}

a_release_is_optimized_and_runs_elsewhere_without_cargo() {
    cd store
    prepare_rebar3_release . store "$(cat ../child)"
    succeeds without 'elixir*' rebar3 as prod release
    said 'Finished .release. profile'
    runs_elsewhere _build/prod/rel/store bin/store foreground
}

a_crate_takes_its_options_from_rebar_config() {
    cd store
    rm src/store_counter*.erl
    mkdir rust
    cp -R "$here/tiny" rust
    printf '%s\n' '-module(tiny).' '-include_lib("erl_bridge/include/library.hrl").' \
        '% ?ERL_BRIDGE_LIBRARY(store, "old").' '?ERL_BRIDGE_LIBRARY(store, "tiny").' >src/tiny.erl
    cat "$here/rebar3/options.config" >>rebar.config
    rebar3 compile
    [ "$(priv/tiny)" = "one extra usual debug" ]
    without 'cargo*' rebar3 compile
    fails without 'cargo*' rebar3 erl_bridge compile --force
    said 'cargo is not on the PATH, and the crate tiny needs it'
    edit rebar.config 's/crate, "tiny"/crate, "tinny"/'
    fails rebar3 compile
    said 'lists the crate "tinny", but no module'
    echo '?ERL_BRIDGE_LIBRARY(store, ?CRATE).' >src/named.erl
    fails rebar3 compile
    said 'named.erl, the crate of .ERL_BRIDGE_LIBRARY must be a plain string'
    did_not_say 'Uncaught error'
    rm src/named.erl
}

the_shell_reloads_what_it_has_compiled() {
    cd store
    edit rebar.config 's/tinny/tiny/'
    : >"$work/output"
    # The shell drops what is typed before its prompt, and ends as soon as its input does.
    {
        await grep -qF '1>' "$work/output"
        edit rust/tiny/src/lib.rs 's/one/two/'
        type_compile
    } | succeeds timeout 240 rebar3 shell --apps erl_bridge
    said 'Reloaded the crate tiny. No server was running.'
}

check one_command_writes_a_crate_at_the_locked_revision_whose_test_passes
check a_new_method_is_a_function_after_the_next_compile_unless_the_module_hides_or_has_it
check a_release_is_optimized_and_runs_elsewhere_without_cargo
check a_crate_takes_its_options_from_rebar_config
check the_shell_reloads_what_it_has_compiled
