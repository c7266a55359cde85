# An author publishes a library, and users with no Rust install it from a server on loopback. Each
# user's case goes on from its author's. tests/publishing has the bad archives and the bad servers.
# shellcheck shell=bash disable=SC2154,SC2164 # `run` sets the variables, and `set -e`.

site=$work/precompiled/site
host=$(cargo -vV | sed -n 's/^host: //p')

# Serves the site until `stop_serving` or the end of the case, at $base_url. The requests are in $site.log.
serve() {
    mkdir -p "$site"
    erlc -o "$site" "$root/tests/publishing/web.erl"
    : >"$site.log"
    erl -noshell -pa "$site" -run web main "$site" >"$site.log" &
    server=$!
    trap stop_serving EXIT
    await grep -q ^http "$site.log"
    base_url=$(head -n 1 "$site.log")
    export no_proxy=127.0.0.1 ERL_BRIDGE_CACHE=$site.cache
    rm -rf "$ERL_BRIDGE_CACHE"
}
stop_serving() { kill "$server" && wait "$server"; trap - EXIT; }
downloads() { [ "$(grep -c '^/' "$site.log")" = "$1" ]; }

# Usage: publish LIBRARY_FOLDER TEMPLATE FILE
# Commits the library with this server's URL in a file.
publish() {
    sed "s|BASE_URL|$base_url/$1|" "$here/precompiled/$2" >"$1/$3"
    (cd "$1" && git init -q -b main && commit "A release")
}

no_rust() { without 'cargo*' without 'rust*' "$@"; }

a_mix_author_writes_an_archive_its_sum_and_a_workflow() {
    mix new abacus
    cd abacus
    edit mix.exs "s|# {:dep_from_hexpm.*|{:erl_bridge, git: \"$url\", subdir: \"mix-project\"}|"
    mix deps.get
    mix erl_bridge.new counter
    lock native/counter
    # Nothing is served, so a download would fail.
    sed 's|BASE_URL|http://127.0.0.1|' "$here/precompiled/native.ex" >lib/abacus/counter/native.ex
    succeeds mix erl_bridge.precompile --out "$site/abacus/v0.1.0"
    said 'Finished .dev. profile'
    said 'Finished .release. profile'
    said "counter-0.1.0-$host.tar.gz \(needs glibc 2\.[0-9]+\)"
    did_not_say Downloading
    [ "$(tar -tzf "$site/abacus/v0.1.0/counter-0.1.0-$host.tar.gz" | xargs)" = "counter libcounter.so" ]
    (cd "$site/abacus/v0.1.0" && sha256sum --strict -c) <counter.sha256

    mix erl_bridge.new --workflow
    "$root/scripts/actionlint" .github/workflows/release.yml
    fails mix erl_bridge.new --workflow
    said 'release.yml exists already'
}

a_mix_user_installs_it_with_no_rust_then_offline_and_makes_a_release() {
    serve
    publish abacus native.ex lib/abacus/counter/native.ex
    mix new stall --sup
    cd stall
    edit mix.exs "s|# {:dep_from_hexpm.*|{:abacus, git: \"file://$work/precompiled/abacus\"}|"
    prepare_mix_release . Abacus '{Abacus.Counter, placement: :nif}'
    export RELEASE_DISTRIBUTION=none
    no_rust mix deps.get
    succeeds no_rust mix run -e ':restarts.main([~c"Elixir.Stall.Supervisor"]); Process.sleep(:infinity)'
    said "Downloading $base_url/abacus/v0.1.0/counter-0.1.0-$host.tar.gz"
    said '2 children came back'
    did_not_say warning
    downloads 1

    stop_serving
    rm -r _build
    MIX_ENV=prod succeeds no_rust mix release
    did_not_say Downloading
    ERL_AFLAGS='-run restarts main Elixir.Stall.Supervisor' runs_elsewhere _build/prod/rel/stall bin/stall start
}

a_mix_user_can_force_a_build_from_source() {
    cd stall
    export MIX_ENV=prod
    ERL_BRIDGE_FORCE_BUILD=abacus fails no_rust mix deps.compile abacus --force
    said 'cargo is not on the PATH, and the crate counter needs it'
    mkdir config
    cp "$here/precompiled/config.exs" config
    succeeds mix deps.compile abacus --force
    said 'Finished .release. profile'
}

a_rebar3_author_writes_an_archive_its_sum_and_a_workflow() {
    rebar3 new lib tally
    cd tally
    sed "s|URL|$url|; /relx/d" "$here/rebar3/rebar.config" >../tally.config
    cp ../tally.config rebar.config
    edit src/tally.app.src 's/kernel,/& erl_bridge,/'
    rebar3 erl_bridge new counter
    lock native/counter
    sed 's|BASE_URL|http://127.0.0.1|' "$here/precompiled/options.config" >>rebar.config
    echo /priv >>.gitignore
    succeeds rebar3 compile
    said 'Finished .dev. profile'
    succeeds without 'elixir*' rebar3 erl_bridge precompile --out "$site/tally/v0.1.0" --target "$host" --glibc 2.99
    said 'Finished .release. profile'
    (cd "$site/tally/v0.1.0" && sha256sum --strict -c) <counter.sha256
    mv counter.sha256 ../sums
    no_rust rebar3 erl_bridge checksums "$site/tally"
    cmp counter.sha256 ../sums
    fails rebar3 erl_bridge precompile
    said 'usage: rebar3 erl_bridge precompile --out DIR'

    rebar3 erl_bridge new --workflow
    "$root/scripts/actionlint" .github/workflows/release.yml
}

a_rebar3_user_installs_it_with_no_rust_then_offline_and_makes_a_release() {
    serve
    publish tally options.config rebar.config
    cat tally.config >>tally/rebar.config
    (cd tally && commit "The dependencies")
    rebar3 new app booth
    cd booth
    printf '%s\n' "{deps, [{tally, {git, \"file://$work/precompiled/tally\", {branch, \"main\"}}}]}." \
        '{relx, [{release, {booth, "0.1.0"}, [booth]}, {mode, minimal}]}.' >rebar.config
    prepare_rebar3_release . booth 'tally_counter:child_spec([{placement, nif}])'
    edit src/booth_sup.erl 's/booth_counter/tally_counter/'
    edit src/booth.app.src 's/erl_bridge,/tally,/'
    succeeds no_rust without 'elixir*' rebar3 compile
    said "Downloading $base_url/tally/v0.1.0/counter-0.1.0-$host.tar.gz"
    did_not_say '[Ww]arning'
    ERL_LIBS=_build/default/lib:_build/default/lib/erl_bridge/rebar-project succeeds no_rust \
        erl -noshell -eval '{ok, _} = application:ensure_all_started(booth)' -run restarts main booth_sup
    said '2 children came back'
    downloads 1

    stop_serving
    rm -rf _build/default/lib/tally
    succeeds no_rust without 'elixir*' rebar3 release
    did_not_say Downloading
    runs_elsewhere _build/default/rel/booth bin/booth foreground

    rm -rf _build/default/lib/tally
    echo '{erl_bridge, [{force_build, [tally]}]}.' >>rebar.config
    fails no_rust rebar3 compile
    said 'cargo is not on the PATH, and the crate counter needs it'
}

# Gives the tiny crate a C library that needs another.
with_c_libraries() {
    mkdir -p "$work/precompiled/c"
    (
        cd "$work/precompiled/c"
        echo 'int inner(void) { return 21; }' | cc -shared -fPIC -Wl,-soname,libinner.so.1 -o libinner.so.1 -xc -
        echo 'int inner(void); int outer(void) { return 2 * inner(); }' |
            cc -shared -fPIC -Wl,-soname,libouter.so -o libouter.so -xc - -xnone libinner.so.1
    )
    cat >"$crate"/build.rs <<EOF
fn main() {
    println!("cargo::rustc-link-search=native=$work/precompiled/c\ncargo::rustc-link-lib=outer");
    println!("cargo::rustc-link-arg=-Wl,-rpath-link,$work/precompiled/c");
}
EOF
    echo 'unsafe extern "C" { safe fn outer() -> i32; } #[unsafe(no_mangle)] pub extern "C" fn answer() -> i32 { outer() }' >>"$crate"/src/lib.rs
    echo 'fn main() { println!("{}", tiny::answer()) }' >"$crate"/src/main.rs
}

shared_libraries_travel_in_the_archive() {
    serve
    fresh
    sed "s|BASE_URL|$base_url/tiny|" "$here/precompiled/private.ex" >lib/native.ex
    with_c_libraries
    mix erl_bridge.precompile --out "$site/tiny/v0.1.0"
    [ "$(tar -tzf "$site"/tiny/v0.1.0/*.tar.gz | xargs)" = "libtiny.so tiny tiny.libs/libinner.so.1 tiny.libs/libouter.so" ]

    rm "$work/precompiled/c/libinner.so.1"
    fails mix erl_bridge.precompile --out "$site/tiny/v0.1.0"
    said "needs the shared library libinner.so.1, which was not found for $host"

    rm -r "$work/precompiled/c"
    export ERL_BRIDGE_FORCE_PRECOMPILED=tiny TINY_AUTHORIZATION='Bearer token'
    no_rust mix release
    mv _build/dev/rel/tiny/lib/tiny-0.1.0/priv ../moved
    rm -r _build/dev/rel _build/dev/lib/tiny
    [ "$(../moved/tiny)" = 42 ]
    succeeds ldd ../moved/libtiny.so
    said 'libinner.so.1 => .*/moved/tiny.libs/libinner.so.1'
    rm -r ../moved tiny.sha256
}

precompile_refuses_what_users_could_not_run_and_writes_nothing() {
    fresh
    fails mix erl_bridge.precompile --out archives --glibc 2.2
    said "for $host needs glibc 2\.[0-9]+, which is newer than 2\.2: "
    fails mix erl_bridge.precompile --out archives --target "$host" --target x86_64-unknown-nowhere
    said 'cargo could not build the crate tiny'
    fails mix erl_bridge.precompile --out archives --target ../linux
    said 'is not a target triple'
    [ ! -e tiny.sha256 ]
    [ -z "$(ls -A archives 2>/dev/null)" ]
}

sums_are_gathered_from_the_folders_of_several_machines() {
    fresh
    rm -rf archives
    mix erl_bridge.precompile --out archives/one
    cp tiny.sha256 first
    mix erl_bridge.precompile --out archives/again
    cmp tiny.sha256 first

    # Another machine's, with the header of an s390x file, and an earlier version's.
    mkdir archives/two
    { printf '\177ELF\2\2' && head -c 13 /dev/zero && printf '\26' && head -c 44 /dev/zero; } >archives/two/tiny
    tar -czf archives/two/tiny-0.1.0-s390x-unknown-linux-gnu.tar.gz -C archives/two tiny
    echo old >"archives/tiny-0.0.9-$host.tar.gz"
    no_rust mix erl_bridge.checksums archives
    [ "$(cut -s -d' ' -f3 tiny.sha256 | tail -n +2 | xargs)" = "tiny-0.1.0-s390x-unknown-linux-gnu.tar.gz tiny-0.1.0-$host.tar.gz" ]
    cp tiny.sha256 both
    mix erl_bridge.precompile --out archives/one
    cmp tiny.sha256 both

    cp archives/one/*.tar.gz archives/tiny-0.1.0-aarch64-apple-darwin.tar.gz
    fails mix erl_bridge.checksums archives
    said 'libtiny.so is not built for aarch64-apple-darwin'
    fails mix erl_bridge.checksums lib
    said 'lib has no archive of version 0.1.0'
    cmp tiny.sha256 both
    rm -r archives tiny.sha256 first both
}

check a_mix_author_writes_an_archive_its_sum_and_a_workflow
check a_mix_user_installs_it_with_no_rust_then_offline_and_makes_a_release
check a_mix_user_can_force_a_build_from_source
check a_rebar3_author_writes_an_archive_its_sum_and_a_workflow
check a_rebar3_user_installs_it_with_no_rust_then_offline_and_makes_a_release
check shared_libraries_travel_in_the_archive
check precompile_refuses_what_users_could_not_run_and_writes_nothing
check sums_are_gathered_from_the_folders_of_several_machines
