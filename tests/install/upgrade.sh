# A release that OTP's release_handler upgrades and downgrades, through an appup.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

an_appup_takes_servers_and_their_states_up_and_down_and_reloads_leave_nothing() {
    local source bridge=$root/rebar-project/erl_bridge version ebin features=()
    source="git = \"$url\", rev = \"$(git -C "$work/erl-bridge" rev-parse HEAD)\""
    mkdir -p till/src
    sed "s/{{name}}/till/; s/{{workspace}}//; s|{{[a-z]*_source}}|$source|" "$bridge/templates/Cargo.toml.in" >till/Cargo.toml
    printf '[features]\nsecond = []\n' >>till/Cargo.toml
    sed 's/{{name}}/till/' "$bridge/templates/main.rs.in" >till/src/main.rs
    cp "$here/upgrade/lib.rs" till/src
    lock till

    ebin=lib/erl_bridge-$(sed -n 's/.*{vsn, "\(.*\)"}.*/\1/p' "$bridge/src/erl_bridge.app.src")/ebin
    mkdir -p "$ebin"
    cp -R "$bridge/include" "${ebin%/*}"
    find "$bridge/src" -name '*.erl' -not -path '*/build/*' -exec erlc -W0 -o "$ebin" {} +
    sed "s/{registered,/{modules, [$(cd "$ebin" && printf '%s\n' *.beam | sed 's/\.beam$//' | paste -sd, -)]}, &/" \
        "$bridge/src/erl_bridge.app.src" >"$ebin/erl_bridge.app"

    sed 's/probe/till/g' "$root/tests/probe/erlang/probe_native.erl" >till_native.erl
    for version in 1 2; do
        mkdir -p lib/till-$version/{ebin,priv}
        (cd till && cargo build "${features[@]}")
        cp "$CARGO_TARGET_DIR"/debug/{till,libtill.so} lib/till-$version/priv
        ERL_LIBS=lib erlc -Werror -o lib/till-$version/ebin till_native.erl "$here/upgrade/till.erl"
        echo "{application, till, [{description, \"\"}, {vsn, \"$version\"}, {modules, [till, till_native]}, {registered, []},
            {applications, [kernel, stdlib, erl_bridge]}, {mod, {till, []}}]}." >lib/till-$version/ebin/till.app
        features=(--features second)
    done
    cp "$here/upgrade/till.appup" lib/till-2/ebin

    erl -noshell -pa "$ebin" lib/till-1/ebin -s till make
    succeeds timeout 120 erl -noshell -mode embedded -boot releases/1/start -sasl releases_dir "\"$PWD/releases\"" -s till main
    said '3 servers went up and down'
    said '50 reloads left'
}

check an_appup_takes_servers_and_their_states_up_and_down_and_reloads_leave_nothing
