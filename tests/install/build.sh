# The options of a Mix build, and what it prints.
# shellcheck shell=bash disable=SC2086,SC2154,SC2164 # `run` sets the variables, which have no spaces, and `set -e`.

progress_and_errors_are_those_of_cargo() {
    fresh
    succeeds mix compile
    said '^ +Compiling tiny v0.1.0'
    echo 'const WRONG: u8 = "text";' >>$crate/src/lib.rs
    for force in --no-force --force; do
        fails mix compile $force
        said '^error\[E0308\]: mismatched types'
        said '^ --> src/lib.rs:2:19'
        said 'cargo could not build the crate tiny$'
    done
}

a_deleted_file_comes_back_and_one_that_is_no_longer_built_goes() {
    fresh
    mix compile
    rm $priv/libtiny.so $crate/src/main.rs
    mix compile
    [ "$(ls $priv)" = libtiny.so ]
}

it_honours_a_relative_target_folder_and_a_workspace() {
    fresh
    printf '%s\n' '[workspace]' 'resolver = "3"' 'members = ["native/*"]' >Cargo.toml
    mix compile
    cmp target/debug/tiny $priv/tiny
    edit $crate/src/lib.rs 's/one/two/'
    CARGO_TARGET_DIR=../elsewhere mix compile
    cmp ../elsewhere/debug/tiny $priv/tiny
    [ ! -e $crate/target ]
}

it_takes_a_path_features_a_profile_and_a_target() {
    host=$(rustc -vV | sed -n 's/^host: //p')
    fresh "path: \"native/other\", features: [:extra], default_features: false, profile: \"small\", target: \"$host\""
    mv $crate native/other
    printf '%s\n' '[profile.small]' 'inherits = "release"' >>native/other/Cargo.toml
    mix compile
    prints "one extra"
    cmp "native/other/target/$host/small/tiny" $priv/tiny
}

the_old_options_no_longer_count_once_they_are_changed() {
    fresh
    mix compile
    mv $crate native/moved
    options 'path: "native/moved"'
    mix compile
    rm -r lib/native.ex native
    mix compile
}

a_wrong_option_or_folder_is_named() {
    fresh 'feature: ["extra"]'
    fails mix compile
    said '\{feature,.* is no option of a crate'
    options 'path: "nowhere"'
    fails mix compile
    said 'there is no .*/nowhere/Cargo.toml'
}

a_missing_cargo_gets_one_sentence() {
    sentence='cargo is not on the PATH, and the crate tiny needs it: install Rust with rustup$'
    fresh
    fails without 'cargo*' mix compile
    said "$sentence"
    did_not_say 'erl_bridge|library.ex'
    mix compile
    edit $crate/src/lib.rs 's/one/two/'
    fails without 'cargo*' mix compile
    said "^$sentence"
    [ "$(wc -l <"$work/output")" -eq 1 ]
}

prebuilt_files_need_no_rust_and_are_checked() {
    sum() { openssl dgst -sha256 -r "$1" | cut -d' ' -f1; }
    fresh
    mix compile
    cp -RL $priv prebuilt
    rm $priv/*
    chmod -x prebuilt/*
    rm -r native
    sed "s/LIBRARY_SHA256/$(sum prebuilt/libtiny.so)/; s/PROGRAM_SHA256/$(sum prebuilt/tiny)/" "$here/mix/prebuilt.ex" >lib/native.ex
    without 'cargo*' mix compile
    prints "one usual debug"
    cmp prebuilt/libtiny.so $priv/libtiny.so

    good=$(sum prebuilt/tiny)
    echo >>prebuilt/tiny
    fails without 'cargo*' mix compile
    said "the SHA-256 of .*/prebuilt/tiny is $(sum prebuilt/tiny), and not $good"
    [ "$(sum $priv/tiny)" = "$good" ]
}

# No Mac is at hand, so a script reports what cargo does there.
a_dylib_gets_the_name_that_the_vm_loads() {
    fresh
    mkdir -p mac
    echo Mach-O >mac/libtiny.dylib
    cat >mac/cargo <<'END'
#!/bin/sh
echo '{"reason":"compiler-artifact","package_id":"path+file:///tiny#0.1.0","filenames":["mac/libtiny.dylib"]}'
END
    chmod +x mac/cargo
    PATH=$PWD/mac:$PATH mix compile
    cmp mac/libtiny.dylib $priv/libtiny.so
}

# `script` gives iex a terminal, which is in raw mode: only a carriage return goes back to the margin.
cargos_errors_start_at_the_margin_in_iex() {
    fresh
    mix compile
    cat >broken.exs <<'END'
File.write!("native/tiny/src/lib.rs", ~s(const WRONG: u8 = "téxt €";), [:append])
try(do: IEx.Helpers.recompile(), catch: (:exit, _ -> :error))
System.halt()
END
    rm -f terminal && mkfifo terminal
    TERM=xterm succeeds timeout 120 script -qec 'iex -S mix run broken.exs' /dev/null <>terminal
    said 'mismatched types'
    said 'téxt €'
    did_not_say $'[^\r]$'
}

a_generated_crate_builds_below_any_workspace() {
    fresh
    # Cargo looks for the workspace before it reads any dependency.
    root_of() { cargo locate-project --workspace --message-format plain --manifest-path "native/$1/Cargo.toml"; }
    printf '%s\n' '[workspace]' 'members = [' '  "native/listed_*", # "native/*"' ']' >Cargo.toml
    mix erl_bridge.new apart
    [ "$(root_of apart)" = "$PWD/native/apart/Cargo.toml" ]
    rm -r lib/tiny test
    mix erl_bridge.new listed_one
    [ "$(root_of listed_one)" = "$PWD/Cargo.toml" ]
    rm -r lib/tiny test
    fails mix compile
    said 'below a Cargo workspace that does not list it: add the line \[workspace\] to .*/native/tiny/Cargo.toml'
}

the_example_of_erl_bridge_library_compiles() {
    awk '/^%% ...$/ && !/[a-z]/ { inside = !inside; next } inside { print substr($0, 4) }' \
        "$root/rebar-project/erl_bridge/src/public/erl_bridge_library.erl" >shop_native.erl
    erlc -Werror -I "$root/rebar-project" shop_native.erl
    erl -noshell -eval 'true = lists:member({add, 2}, shop_native:module_info(exports)), halt().'
}

quick cargos_errors_start_at_the_margin_in_iex
quick a_generated_crate_builds_below_any_workspace
quick the_example_of_erl_bridge_library_compiles
check progress_and_errors_are_those_of_cargo
check a_deleted_file_comes_back_and_one_that_is_no_longer_built_goes
check it_honours_a_relative_target_folder_and_a_workspace
check it_takes_a_path_features_a_profile_and_a_target
check the_old_options_no_longer_count_once_they_are_changed
check a_wrong_option_or_folder_is_named
check a_missing_cargo_gets_one_sentence
check prebuilt_files_need_no_rust_and_are_checked
check a_dylib_gets_the_name_that_the_vm_loads
