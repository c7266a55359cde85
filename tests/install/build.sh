# What the build promises, with a crate that compiles in a moment, in a folder with an awkward name.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

priv=_build/dev/lib/tiny/priv
crate=native/tiny

# Usage: fresh [OPTIONS]
# Starts each case from the same crate. Only what Mix has compiled is kept.
fresh() {
    unset CARGO_TARGET_DIR
    mkdir -p "a \"prójekt\""
    cd "a \"prójekt\""
    rm -rf native lib Cargo.* target "$priv"
    mkdir native lib
    cp -R "$here/tiny" native
    sed -e 's/Shop/Tiny/; s/:shop/:tiny/; s/mod: {[^}]*}, //' \
        -e "s|git: .*\"}|path: \"$work/erl-bridge/mix-project\"}|" "$here/mix/mix.exs" >mix.exs
    options "${1:-}"
}

# Mix may go by a file's size and time, and the time is only good to a second, so the file grows.
options() {
    echo "defmodule Tiny.Native, do: use(ErlBridge.Library, otp_app: :tiny, crate: \"tiny\"${1:+, $1})" >lib/native.ex
    printf '#' >>padding
    cat padding >>lib/native.ex
}

prints() { [ "$("$priv/tiny")" = "$1" ]; }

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

with_no_changed_rust_it_does_nothing_and_needs_no_cargo() {
    fresh
    mix compile
    before=$(ls -il $priv)
    touch $crate/src/lib.rs
    succeeds without 'cargo*' mix compile
    did_not_say .
    [ "$before" = "$(ls -il $priv)" ]
}

changed_rust_is_built_again_wherever_it_is() {
    fresh
    mix compile
    edit $crate/src/lib.rs 's/one/two/'
    mix compile
    prints "two usual debug"

    cargo new --lib --vcs none native/words
    echo 'pub const WORD: &str = include_str!("the word");' >native/words/src/lib.rs
    printf three >"native/words/src/the word"
    printf '%s\n' '[dependencies]' 'words = { path = "../words" }' >>$crate/Cargo.toml
    echo 'pub use words::WORD;' >$crate/src/lib.rs
    mix compile
    printf four >"native/words/src/the word"
    mix compile
    prints "four usual debug"

    mkdir native/.cargo
    printf '%s\n' '[profile.dev]' 'debug-assertions = false' >native/.cargo/config.toml
    mix compile
    prints "four usual"
    CARGO_PROFILE_DEV_DEBUG_ASSERTIONS=true mix compile
    prints "four usual debug"
}

what_a_build_script_reads_counts_too() {
    fresh
    mix compile
    echo 'fn main() { println!("cargo::rerun-if-env-changed=SAY"); println!("cargo::rustc-env=SAID={}", std::env::var("SAY").unwrap()) }' >$crate/build.rs
    echo 'pub const WORD: &str = env!("SAID");' >$crate/src/lib.rs
    SAY=this mix compile
    SAY=that mix compile
    prints "that usual debug"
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
    mv $priv prebuilt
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

check progress_and_errors_are_those_of_cargo
check with_no_changed_rust_it_does_nothing_and_needs_no_cargo
check changed_rust_is_built_again_wherever_it_is
check what_a_build_script_reads_counts_too
check a_deleted_file_comes_back_and_one_that_is_no_longer_built_goes
check it_honours_a_relative_target_folder_and_a_workspace
check it_takes_a_path_features_a_profile_and_a_target
check the_old_options_no_longer_count_once_they_are_changed
check a_wrong_option_or_folder_is_named
check a_missing_cargo_gets_one_sentence
check prebuilt_files_need_no_rust_and_are_checked
check a_dylib_gets_the_name_that_the_vm_loads
