# A Mix project around the crate here, which compiles in a moment, in a folder with an awkward name.
# shellcheck shell=bash disable=SC2034,SC2154,SC2164 # `run` sets the variables, and `set -e`.

priv=_build/dev/lib/tiny/priv
crate=native/tiny

# Usage: fresh [OPTIONS]
# Starts each case from the same crate. Only what Mix has compiled of erl_bridge is kept.
fresh() {
    unset CARGO_TARGET_DIR
    mkdir -p "$work/tiny/a \"prójekt\""
    cd "$work/tiny/a \"prójekt\""
    rm -rf native lib bin priv assets Cargo.* target _build/*/lib/tiny
    mkdir native lib
    cp -R "$here/tiny" native
    mix_project tiny "{:erl_bridge, path: \"$work/erl-bridge/mix-project\"}" >mix.exs
    options "${1:-}"
}

# Usage: mix_project APP DEPENDENCIES
mix_project() {
    echo "defmodule ${1^}.MixProject do use Mix.Project; def project, do: [app: :$1, version: \"0.1.0\", deps: [$2]] end"
}

# Mix may go by a file's size and time, and the time is only good to a second, so the file grows.
options() {
    echo "defmodule Tiny.Native, do: use(ErlBridge.Library, otp_app: :tiny, crate: \"tiny\"${1:+, $1})" >lib/native.ex
    printf '#' >>padding
    cat padding >>lib/native.ex
}

prints() { [ "$("$priv/tiny")" = "$1" ]; }

# Usage: runs FOLDER MODULE WORDS
# What the program prints that a VM would run, with the applications in a folder.
runs() {
    ERL_LIBS=$1 succeeds erl -noshell -pa "$1/erl_bridge/rebar-project/erl_bridge/ebin" -eval "{ok, Path} = erl_bridge_files:path('$2', program),
        Port = open_port({spawn_executable, Path}, [{line, 80}]),
        receive {Port, {data, {eol, Words}}} -> io:put_chars(Words), halt() end."
    said "^$3\$"
}

# Usage: hold FOLDER and untouched
# A second name for a file shows any write to it, as a VM that has it mapped would see one.
hold() {
    rm -rf held kept && mkdir held
    ln "$1/tiny" "$1/libtiny.so" held
    cp -R held kept
}
untouched() { diff -r held kept; }

# Usage: cargo_with COMMANDS
# Puts bin/cargo on the PATH, which runs cargo and then the commands.
cargo_with() {
    mkdir -p bin
    printf '#!/bin/sh\n"%s" "$@" || exit\n%s\n' "$(command -v cargo)" "$1" >bin/cargo
    chmod +x bin/cargo
    PATH=$PWD/bin:$PATH
}
