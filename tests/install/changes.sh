# When cargo runs, and that it then builds what the sources say.
# shellcheck shell=bash disable=SC2086,SC2154,SC2164 # `run` sets the variables, which have no spaces, and `set -e`.

with_no_changed_rust_it_does_nothing_and_needs_no_cargo() {
    fresh
    mix compile
    before=$(ls -il $priv/)
    touch $crate/src/lib.rs
    succeeds without 'cargo*' mix compile
    did_not_say .
    [ "$before" = "$(ls -il $priv/)" ]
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

new_times_and_a_new_place_need_no_cargo() {
    fresh
    echo 'fn main() {}' >$crate/build.rs
    mix compile
    rm -rf ../copy
    cp -R . ../copy
    cd ../copy
    options
    CARGO_TARGET_DIR=elsewhere without 'cargo*' mix compile
    prints "one usual debug"
}

new_contents_with_an_old_time_are_built() {
    fresh
    mix compile
    edit $crate/src/lib.rs 's/one/two/'
    touch -t 200001010000 $crate/src/lib.rs
    mix compile
    prints "two usual debug"
}

a_change_that_fails_and_is_taken_back_needs_no_cargo() {
    fresh
    mix compile
    edit $crate/src/lib.rs 's/"one"/one/'
    fails mix compile
    edit $crate/src/lib.rs 's/one/"one"/'
    without 'cargo*' mix compile
    prints "one usual debug"
}

a_build_script_that_names_nothing_depends_on_its_package() {
    fresh
    echo 'fn main() { println!("cargo::rustc-env=SAID={}", std::fs::read_to_string("data/word").unwrap()) }' >$crate/build.rs
    echo 'pub const WORD: &str = env!("SAID");' >$crate/src/lib.rs
    mkdir $crate/data
    printf this >$crate/data/word
    mix compile
    without 'cargo*' mix compile
    printf that >$crate/data/word
    mix compile
    prints "that usual debug"
}

a_folder_that_a_build_script_watches_and_a_variable_in_env_count() {
    fresh
    echo 'fn main() { println!("cargo::rerun-if-changed=../data"); println!("cargo::rustc-env=SAID={}", std::fs::read_dir("../data").unwrap().count()) }' >$crate/build.rs
    echo 'pub const WORD: &str = concat!(env!("SAID"), env!("SAY"));' >$crate/src/lib.rs
    mkdir native/data
    SAY=a mix compile
    touch native/data/new
    SAY=a mix compile
    prints "1a usual debug"
    SAY=b mix compile
    prints "1b usual debug"
}

# Cargo takes two crates of one name for one, and the second one's sources are older than the first's build.
two_projects_can_share_a_target_folder() {
    fresh
    rm -rf ../twin ../common_target
    cp -Rp . ../twin
    edit ../twin/$crate/src/lib.rs 's/one/two/'
    export CARGO_TARGET_DIR=$work/tiny/common_target
    mix compile
    (cd ../twin && mix compile && prints "two usual debug")
    echo >>$crate/src/main.rs
    mix compile
    prints "one usual debug"
}

# The first cargo stays after its build, so that the second has time to write over its output.
two_compiles_at_once_each_get_their_own_build() {
    fresh 'features: if(Mix.env() == :test, do: ["extra"], else: [])'
    # shellcheck disable=SC2016
    cargo_with 'touch "$0.$MIX_ENV"; for _ in $(seq 40); do [ -e "$0.test" ] || sleep 0.1; done'
    MIX_ENV=dev mix compile &
    await test -e bin/cargo.dev
    MIX_ENV="test" mix compile
    wait $!
    prints "one usual debug"
    [ "$(_build/test/lib/tiny/priv/tiny)" = "one extra usual debug" ]
}

a_compile_that_was_killed_holds_up_no_other() {
    fresh
    # shellcheck disable=SC2016
    (cargo_with 'kill -9 "$(cat "$0.pid")"' && fails sh -c 'echo $$ >bin/cargo.pid; exec mix compile')
    [ ! -e $priv/tiny ]
    timeout 300 mix compile
    prints "one usual debug"
}

a_code_reloader_builds_changed_rust_once() {
    fresh
    echo 'fn main() {}' >$crate/build.rs
    mix compile
    # shellcheck disable=SC2016
    cargo_with 'printf . >>"$0.runs"'
    mix run "$here/mix/reload.exs"
}

quick new_times_and_a_new_place_need_no_cargo
quick new_contents_with_an_old_time_are_built
quick a_code_reloader_builds_changed_rust_once
check with_no_changed_rust_it_does_nothing_and_needs_no_cargo
check changed_rust_is_built_again_wherever_it_is
check what_a_build_script_reads_counts_too
check a_build_script_that_names_nothing_depends_on_its_package
check a_folder_that_a_build_script_watches_and_a_variable_in_env_count
check a_change_that_fails_and_is_taken_back_needs_no_cargo
check two_projects_can_share_a_target_folder
check two_compiles_at_once_each_get_their_own_build
check a_compile_that_was_killed_holds_up_no_other
