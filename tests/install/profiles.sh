# rebar3's profiles and dependencies, with the tiny crate.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

# Usage: rebar3_tiny FOLDER
rebar3_tiny() {
    unset CARGO_TARGET_DIR
    mkdir -p "$1"/{src,native}
    cp -R "$here/tiny" "$1/native"
    sed -e "s|URL|$url|" -e '/relx/d' "$here/rebar3/rebar.config" >"$1/rebar.config"
    echo '{application, tiny, [{description, "Tiny"}, {vsn, "1"}, {applications, [kernel, stdlib, erl_bridge]}]}.' >"$1/src/tiny.app.src"
    printf '%s\n' '-module(tiny).' '-include_lib("erl_bridge/include/library.hrl").' '?ERL_BRIDGE_LIBRARY(tiny, "tiny").' >"$1/src/tiny.erl"
}

each_profile_runs_its_own_build_and_releases_it() {
    rebar3_tiny own
    cd own
    echo '{profiles, [{board, [{erl_bridge, [{crate, "tiny", [{features, ["extra"]}]}]}]}]}.' >>rebar.config
    echo '{relx, [{release, {tiny, "1"}, [tiny]}, {mode, minimal}]}.' >>rebar.config
    rebar3 as board compile
    rebar3 compile
    runs _build/board/lib tiny "one extra usual debug"
    runs _build/default/lib tiny "one usual debug"
    without 'cargo*' rebar3 as board release
    [ "$(_build/board/rel/tiny/lib/tiny-1/priv/tiny)" = "one extra usual debug" ]
    runs _build/default/lib tiny "one usual debug"

    hold _build/board/rel/tiny/lib/tiny-1/priv
    edit native/tiny/src/lib.rs 's/one/two/'
    rebar3 as board release
    untouched
}

a_release_has_an_optimized_dependency_after_a_plain_compile() {
    rebar3_tiny library
    (cd library && git init -q -b main && commit Tiny)
    rebar3 new lib user_of_tiny
    cd user_of_tiny
    echo "{deps, [{tiny, {git, \"file://$PWD/../library\", {branch, \"main\"}}}]}." >rebar.config
    echo '{relx, [{release, {user_of_tiny, "1"}, [tiny]}, {mode, minimal}]}.' >>rebar.config
    rebar3 compile
    rebar3 as prod release
    rebar3 compile
    [ "$(_build/prod/rel/user_of_tiny/lib/tiny-1/priv/tiny)" = "one usual" ]
    runs _build/prod/lib tiny "one usual"
}

cargos_errors_start_at_the_margin_in_the_shell() {
    rebar3_tiny shell
    cd shell
    rebar3 compile
    : >"$work/output"
    {
        await grep -qF '1>' "$work/output"
        echo 'const WRONG: u8 = "text";' >>native/tiny/src/lib.rs
        type_compile
        echo 'halt().'
    } | TERM=xterm succeeds timeout 240 script -qec 'rebar3 shell' /dev/null
    said $'mismatched types\r+$'
}

quick each_profile_runs_its_own_build_and_releases_it
check cargos_errors_start_at_the_margin_in_the_shell
check a_release_has_an_optimized_dependency_after_a_plain_compile
