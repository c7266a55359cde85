# docs/tutorial.md, from a local git URL. The second case goes on from the first.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

its_commands_and_code_do_what_it_says() {
    # One of its steps aborts the program.
    ulimit -c 0
    LOCK_FILE=$root/Cargo.lock succeeds elixir "$here/tutorial/follow.exs" "$root/docs/tutorial.md"
    said 'followed the tutorial'
    said 'Finished .release. profile'
    did_not_say warning:
}

its_release_runs_elsewhere_without_cargo() {
    cd shop
    edit lib/shop/application.ex 's/children = \[/& Supervisor.child_spec(Shop.Counter, id: :nif),/'
    mkdir src
    cp "$here/restarts.erl" src
    MIX_ENV=prod mix release --overwrite
    export RELEASE_DISTRIBUTION=none ERL_AFLAGS='-run restarts main Elixir.Shop.Supervisor'
    runs_elsewhere _build/prod/rel/shop bin/shop start
}

check its_commands_and_code_do_what_it_says
check its_release_runs_elsewhere_without_cargo
