# Where Mix's builds keep their files, with and without a priv folder in the project.
# shellcheck shell=bash disable=SC2086,SC2154,SC2164 # `run` sets the variables, which have no spaces, and `set -e`.

by_environment='features: if(Mix.env() == :test, do: ["extra"], else: [])'

a_priv_folder_that_appears_later_leaves_the_files_in_use_alone() {
    fresh "$by_environment"
    mix compile
    hold $priv
    echo "another tool's" >$priv/generated
    mkdir priv
    echo data >priv/data
    edit $crate/src/lib.rs 's/one/two/'
    MIX_ENV="test" mix compile
    runs _build/dev/lib Elixir.Tiny.Native "one usual debug"
    mix compile
    untouched
    cat $priv/data $priv/generated
    prints "two usual debug"
    runs _build/test/lib Elixir.Tiny.Native "two extra usual debug"
}

priv_can_become_a_link_and_go_again() {
    fresh
    mix compile
    mkdir assets
    ln -s assets priv
    without 'cargo*' mix compile
    [ "$(priv/tiny)" = "one usual debug" ]
    rm -r priv assets
    without 'cargo*' mix compile
    prints "one usual debug"
}

a_release_carries_its_own_build_whichever_was_compiled_last() {
    fresh "$by_environment"
    mkdir priv
    MIX_ENV="test" mix compile
    mix compile
    MIX_ENV="test" without 'cargo*' mix release --overwrite
    [ "$(_build/test/rel/tiny/lib/tiny-0.1.0/priv/tiny)" = "one extra usual debug" ]
    [ "$(find _build/test/rel -name libtiny.so | wc -l)" -eq 1 ]
    runs _build/test/rel/tiny/lib Elixir.Tiny.Native "one extra usual debug"
}

# The first release left a real folder, which Mix filled from the project's, and a stamp of another shape.
what_an_earlier_release_left_behind_does_no_harm() {
    fresh "$by_environment"
    mkdir -p $priv priv _build/dev/lib/tiny/.mix
    for file in tiny libtiny.so data; do echo stale | tee priv/$file >$priv/$file; done
    erl -noshell -eval 'file:write_file("_build/dev/lib/tiny/.mix/erl_bridge.tiny.stamp", term_to_binary({<<0:128>>, #{}})), halt().'
    mix compile
    prints "one usual debug"
    hold $priv
    MIX_ENV="test" mix compile
    mix compile
    untouched
    [ "$(cat $priv/data)" = stale ]
}

a_lost_execute_bit_comes_back_without_cargo() {
    fresh
    mix compile
    chmod -x $priv/tiny
    without 'cargo*' mix compile
    prints "one usual debug"
}

an_embedded_build_with_two_crates_keeps_all_their_files() {
    fresh
    edit mix.exs 's/deps:/build_embedded: true, &/'
    cp -R $crate native/second
    sed -i.old 's/tiny/second/' native/second/Cargo.toml native/second/src/main.rs
    sed 's/Native/Second/; s/"tiny"/"second"/' lib/native.ex >lib/second.ex
    mix compile
    hold $priv
    mkdir priv
    echo data >priv/data
    without 'cargo*' mix compile
    without 'cargo*' mix compile
    untouched
    [ "$(cd $priv && echo *)" = "data libsecond.so libtiny.so second tiny" ]
    [ "$(ls priv)" = data ]
}

# Usage: depend_on_tiny SOURCE
# A feature stands in for the target triple.
depend_on_tiny() {
    fresh 'profile: "dev", features: if(Mix.target() == :board, do: ["extra"], else: [])'
    rm -rf ../library ../user
    mkdir -p ../library/priv ../user
    cp -R mix.exs lib native ../library
    echo data >../library/priv/data
    (cd ../library && git init -q && commit Tiny)
    cd ../user
    mix_project user "{:tiny, $1}" >mix.exs
    mix deps.get
    mix compile
    MIX_TARGET=board mix compile
    runs _build/dev/lib Elixir.Tiny.Native "one usual debug"
    runs _build/board_dev/lib Elixir.Tiny.Native "one extra usual debug"
    without 'cargo*' mix release
    [ "$(_build/dev/rel/user/lib/tiny-0.1.0/priv/tiny)" = "one usual debug" ]
    [ "$(cat _build/dev/rel/user/lib/tiny-0.1.0/priv/data)" = data ]
}

each_target_has_its_own_build_of_a_git_dependency() { depend_on_tiny "git: \"file://$work/tiny/library\""; }

each_target_has_its_own_build_of_a_path_dependency() { depend_on_tiny 'path: "../library"'; }

quick a_priv_folder_that_appears_later_leaves_the_files_in_use_alone
quick each_target_has_its_own_build_of_a_git_dependency
check each_target_has_its_own_build_of_a_path_dependency
check priv_can_become_a_link_and_go_again
check a_release_carries_its_own_build_whichever_was_compiled_last
check what_an_earlier_release_left_behind_does_no_harm
check an_embedded_build_with_two_crates_keeps_all_their_files
check a_lost_execute_bit_comes_back_without_cargo
