# A Mix project that takes erl_bridge from git. Each case goes on from the one before.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

one_command_writes_a_crate_whose_test_passes() {
    mix new shop --sup
    cd shop
    sed "s|URL|$url|" "$here/mix/mix.exs" >mix.exs
    mix deps.get
    before=$(files)
    MIX_ENV="test" succeeds mix erl_bridge.new counter
    printed_child >../child
    only_added_since "$before"
    grep -F "erl-bridge = { git = \"$url\", rev = \"$(git -C deps/erl_bridge rev-parse HEAD)\" }" native/counter/Cargo.toml
    lock native/counter
    succeeds mix test test/shop/counter_test.exs
    said '2 tests, 0 failures|2 passed'
    did_not_say warning
    mix format --check-formatted '{lib,test}/**/*.{ex,exs}'
    (cd native/counter && cargo fmt --check)
}

a_new_method_is_a_function_after_the_next_compile_and_the_file_stands_in_for_the_program() {
    cd shop
    export MIX_ENV=test
    local rust=native/counter/src/lib.rs interface=native/counter/counter_interface.hrl
    local double='{:ok, pid} = Shop.Counter.start_link(21); IO.puts("doubled #{Shop.Counter.double(pid)}")'
    cp $rust native/counter/src/main.rs $interface ..
    edit $rust 's/^impl Counter {/& pub fn double(\&self) -> i64 { 2 * self.0 }/'
    succeeds mix run -e "$double"
    said 'doubled 42'
    succeeds mix compile
    did_not_say Compiling

    rm native/counter/src/main.rs
    succeeds mix run -e "$double"
    said 'doubled 42'
    edit $interface 's/version => 1/version => 2/'
    fails mix compile
    said 'counter_interface.hrl describes its functions in version 2'

    cp ../lib.rs ../main.rs native/counter/src
    mix compile
    cmp $interface ../counter_interface.hrl
}

the_generator_overwrites_nothing_and_refuses_a_bad_name() {
    cd shop
    export MIX_ENV=test
    touch test/shop/taken_test.exs
    before=$(files)
    fails mix erl_bridge.new counter
    said 'native/counter exists already, so nothing was written'
    fails mix erl_bridge.new taken
    said 'test/shop/taken_test.exs exists already'
    fails mix erl_bridge.new ../Counter
    said 'is no name for a crate'
    fails mix erl_bridge.new match
    said 'cannot be called match'
    fails mix erl_bridge.new
    said 'give the crate one name'
    [ "$before" = "$(files)" ]
    rm test/shop/taken_test.exs
}

a_missing_or_stale_program_is_an_error_at_once() {
    cd shop
    mix test "$here/mix/broken_test.exs"
}

a_second_crate_with_rustler_nifs_of_its_own_works_in_the_same_vm() {
    cd shop
    MIX_ENV="test" mix erl_bridge.new both
    lock native/both
    echo 'rustler = "0.39"' >>native/both/Cargo.toml
    sed '/init!/d' native/both/src/lib.rs >native/both/src/servers.rs
    cp "$here"/rustler/*.rs native/both/src
    cp "$here/rustler/native.ex" lib/shop/both
    succeeds mix test test/shop "$here/rustler/rustler_test.exs"
    said '8 tests, 0 failures|8 passed'
    edit native/both/Cargo.toml 's/^crate-type.*/&\ntest = false/'
    (cd native/both && cargo test)
    rm -r native/both lib/shop/both* test/shop/both*
}

recompile_runs_the_new_rust_under_the_same_pids_while_callers_lose_no_call() {
    cd shop
    export MIX_ENV=test
    prepare_mix_release . Shop "$(cat ../child)"
    mix compile
    mkfifo ../terminal
    succeeds timeout 300 iex -S mix run "$here/mix/recompile.exs" <>../terminal
    said 'every call was answered'
    succeeds mix run -e 'IO.puts("adds #{Shop.Counter.add(Shop.Counter, 1)}")'
    said 'adds 2'
    did_not_say Reloaded
}

# Only the last crate is built so. A profile would compile every dependency again.
a_library_that_aborts_on_panic_is_refused_in_the_vm_and_its_program_runs() {
    cd shop
    MIX_ENV="test" mix compile
    (cd native/counter && cargo rustc --lib --crate-type cdylib -- -C panic=abort)
    find "$CARGO_TARGET_DIR/debug" -maxdepth 1 \( -name libcounter.so -o -name libcounter.dylib \) \
        -exec cp {} _build/test/lib/shop/priv/libcounter.so \;
    MIX_ENV="test" succeeds mix run --no-compile --no-start -e '
        {:ok, _} = Application.ensure_all_started(:erl_bridge)
        for placement <- [:nif, :inline] do
          {:error, {:host_down, {:load_failed, text}}} = ErlBridge.start({Shop.Counter.Native, :counter}, 0, placement: placement)
          IO.puts("#{placement}: #{text}")
        end
        {:ok, _} = Shop.Counter.start_link(placement: :port)'
    said '^nif: .*panic = "abort".*placement .port.'
    said '^inline: .*panic = "abort"'
}

check one_command_writes_a_crate_whose_test_passes
check a_new_method_is_a_function_after_the_next_compile_and_the_file_stands_in_for_the_program
check the_generator_overwrites_nothing_and_refuses_a_bad_name
check a_missing_or_stale_program_is_an_error_at_once
check a_second_crate_with_rustler_nifs_of_its_own_works_in_the_same_vm
check recompile_runs_the_new_rust_under_the_same_pids_while_callers_lose_no_call
check a_library_that_aborts_on_panic_is_refused_in_the_vm_and_its_program_runs
