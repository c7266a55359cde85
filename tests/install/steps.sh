# What the groups share.
# shellcheck shell=bash disable=SC2154 # `run` sets here, root and work.

export url=file://$work/erl-bridge

# Commits the working tree to a new repository. The same files give the same revision.
snapshot() {
    mkdir "$work/erl-bridge"
    git ls-files -z --cached --others --exclude-standard | while IFS= read -r -d '' file; do
        if [ -e "$file" ]; then printf '%s\0' "$file"; fi
    done | tar -c --null -T - | tar -x -C "$work/erl-bridge"
    cd "$work/erl-bridge" || return
    git init -q -b main
    commit "The working tree"
}

commit() {
    git add -A
    GIT_AUTHOR_DATE='2000-01-01T00:00Z' GIT_COMMITTER_DATE='2000-01-01T00:00Z' \
        git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -q --no-verify -m "$1"
}

# Usage: succeeds COMMAND... and fails COMMAND...
# Both leave the output for `said` and `did_not_say`.
succeeds() { "$@" 2>&1 | tee "$work/output"; }
fails() { if succeeds "$@"; then echo "This should have failed: $*" && return 1; fi; }
said() { grep -qE -e "$1" "$work/output" || { echo "The output should have had: $1" && return 1; }; }
did_not_say() { if grep -E -e "$1" "$work/output"; then echo "The output should not have had: $1" && return 1; fi; }

# Usage: await COMMAND...
await() {
    for _ in $(seq 3000); do if "$@"; then return; else sleep 0.1; fi; done
    echo "This never came true: $*" >&2 && return 1
}

# Types a compile into `rebar3 shell`, and waits for its end. The shell shows its prompt before rebar3
# has registered the agent that runs its commands.
type_compile() {
    echo 'fun Wait() -> case whereis(rebar_agent) of undefined -> timer:sleep(50), Wait(); _ -> r3:do(compile) end end().'
    await grep -qF '2>' "$work/output"
}

# Prints a second revision of erl_bridge, on the branch `later`, with the same files.
later_revision() {
    local git=(git -C "$work/erl-bridge" -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false)
    "${git[@]}" branch -f later "$("${git[@]}" commit-tree -p main -m Later 'main^{tree}')"
    "${git[@]}" rev-parse later
}

# Usage: edit FILE SED_ARGUMENTS...
edit() {
    sed "${@:2}" "$1" >"$work/edited"
    if cmp -s "$1" "$work/edited"; then echo "Nothing to edit in $1: ${*:2}" && return 1; fi
    cat "$work/edited" >"$1"
}

# Usage: without PATTERN COMMAND...
# Runs a command on a PATH that has every program but those whose names match.
without() {
    local folder path='' copy
    while IFS= read -r -d : folder; do
        if compgen -G "$folder/$1" >/dev/null; then
            copy=$work/without/${1//[^a-z]/}$folder
            [ -d "$copy" ] || { mkdir -p "$copy" && ln -s "$folder"/* "$copy" && find "$copy" -name "$1" -type l -delete; }
            folder=$copy
        fi
        path+=$folder:
    done <<<"$PATH:"
    PATH=${path%:} "${@:2}"
}

# The sum of each file, apart from those that the tools make for themselves.
files() {
    find . \( -name _build -o -name deps -o -name vendor -o -name _checkouts -o -name '*.lock' \) -prune \
        -o -type f -exec cksum {} + | sort
}

# Usage: only_added_since LIST
only_added_since() { [ -z "$(comm -23 <(echo "$1") <(files))" ]; }

# Usage: lock CRATE_FOLDER
lock() { cp "$root/Cargo.lock" "$1"; }

# The line that a generator has just printed for the supervision tree.
printed_child() { sed -n 's/^    \([^ ]\)/\1/p' "$work/output" | tail -n 1; }

# Usage: runs_elsewhere RELEASE COMMAND...
# Moves a release away, hides this project, and runs it with no cargo. restarts.erl does the rest.
runs_elsewhere() {
    local project=$PWD status=0
    mv "$1" "$project.release"
    mv "$project" "$project.hidden"
    (cd "$project.release" && succeeds without 'cargo*' timeout 120 "${@:2}") || status=$?
    mv "$project.hidden" "$project"
    rm -r "$project.release"
    said '2 children came back'
    return "$status"
}

# Usage: prepare_mix_release APP_FOLDER MODULE CHILD
# Puts the child into the application's tree twice: as it was printed, and in a port.
prepare_mix_release() {
    local port="Supervisor.child_spec({$2.Counter, placement: :port}, id: :port)"
    edit "$1"/lib/*/application.ex "s/children = \[/& $3, $port/"
    mkdir "$1/src"
    cp "$here/restarts.erl" "$1/src"
}

# Usage: prepare_rebar3_release APP_FOLDER APP CHILD
prepare_rebar3_release() {
    local port="$2_counter:child_spec([{id, port}, {placement, port}])"
    edit "$1/src/$2_sup.erl" -e "s/ChildSpecs = \[/& $3, $port/" -e 's/one_for_all/one_for_one/; s/intensity => 0/intensity => 2/'
    edit "$1/src/$2.app.src" 's/kernel,/& erl_bridge,/'
    cp "$here/restarts.erl" "$1/src"
    mkdir -p config
    echo "-name $2@127.0.0.1 -setcookie c$RANDOM$RANDOM -run restarts main $2_sup" >config/vm.args
}
