%% @private
%% Writes a new crate, its BEAM modules and a test, or a release workflow, from templates/, for Mix
%% and for rebar3.
-module(erl_bridge_new).

-export([create/1, workflow/1]).
-export_type([request/0, source/0]).

-type request() :: #{
    tool := mix | rebar3,
    %% The crate's; a workflow needs none.
    name => string(),
    app := atom(),
    %% The application's folder.
    root := file:filename(),
    %% Where the tool keeps erl_bridge, and where that came from.
    own := file:filename(),
    source := source()
}.

-type source() :: {git, Url :: string(), Revision :: string()} | {hex, Version :: string()} | folder.

-define(WORKFLOW, ".github/workflows/release.yml").

%% Rust's keywords and built-in crates, cargo's own folders, and the crate's dependencies.
-define(TAKEN,
    "abstract as async await become box break const continue crate do dyn else enum extern false final fn for "
    "gen if impl in let loop macro match mod move mut override priv pub ref return self static struct super "
    "trait true try type typeof unsafe unsized use virtual where while yield alloc core proc_macro std test "
    "build deps examples incremental erl_bridge erl_bridge_nif serde"
).

%% Returns the files, relative to the root, and the child for the user's supervision tree.
-spec create(request()) -> {ok, [file:filename()], Child :: string()} | {error, Sentence :: unicode:chardata()}.
create(#{tool := Tool, name := Name, root := Root} = Request) ->
    try
        check(Name),
        Values = values(Request),
        Files = [{fill(File, Values), Template} || {File, Template} <- files(Tool)],
        lists:foreach(fun(File) -> refuse_existing(Root, File) end, ["native/" ++ Name | [F || {F, _} <- Files]]),
        Texts = [{File, fill(template(Request, Template), Values)} || {File, Template} <- Files],
        lists:foreach(fun({File, Text}) -> write(filename:join(Root, File), Text) end, Texts),
        {ok, [File || {File, _} <- Files], fill(child(Tool), Values)}
    catch
        throw:{error, Sentence} -> {error, Sentence}
    end.

%% Returns the file, relative to the root.
-spec workflow(request()) -> {ok, file:filename()} | {error, Sentence :: unicode:chardata()}.
workflow(#{tool := Tool, root := Root} = Request) ->
    try
        refuse_existing(Root, ?WORKFLOW),
        write(filename:join(Root, ?WORKFLOW), fill(template(Request, "release.yml"), workflow_values(Tool))),
        {ok, ?WORKFLOW}
    catch
        throw:{error, Sentence} -> {error, Sentence}
    end.

workflow_values(mix) ->
    #{"tool" => "elixir-version: \"1.18\"", "fetch" => "mix deps.get", "task" => "mix erl_bridge.", "publish" => "mix hex.publish"};
workflow_values(rebar3) ->
    #{"tool" => "rebar3-version: \"3\"", "fetch" => "rebar3 get-deps", "task" => "rebar3 erl_bridge ", "publish" => "rebar3 hex publish"}.

files(Tool) ->
    [
        {"native/{{name}}/Cargo.toml", "Cargo.toml"},
        {"native/{{name}}/.gitignore", "gitignore"},
        {"native/{{name}}/src/lib.rs", "lib.rs"},
        {"native/{{name}}/src/main.rs", "main.rs"}
        | modules(Tool)
    ].

modules(mix) ->
    [
        {"lib/{{app}}/{{name}}.ex", "server.ex"},
        {"lib/{{app}}/{{name}}/native.ex", "library.ex"},
        {"test/{{app}}/{{name}}_test.exs", "test.exs"}
    ];
modules(rebar3) ->
    [
        {"src/{{server}}.erl", "server.erl"},
        {"src/{{library}}.erl", "library.erl"},
        {"test/{{server}}_tests.erl", "tests.erl"}
    ].

child(mix) -> "{{{server}}, name: {{server}}}";
child(rebar3) -> "{{server}}:child_spec([{name, {local, {{server}}}}])".

check(Name) ->
    IsName = re:run(Name, "\\A(?=.{1,64}\\z)[a-z][a-z0-9]*(_[a-z0-9]+)*\\z", [unicode]) =/= nomatch,
    case {IsName, lists:member(Name, string:lexemes(?TAKEN, " "))} of
        {true, false} -> ok;
        {true, true} -> fail(["a Rust crate cannot be called ", Name, ": choose another name"]);
        {false, _} -> fail(["\"", Name, "\" is no name for a crate: write it in snake case, like word_count"])
    end.

%% A link counts, even one that leads nowhere.
refuse_existing(Root, File) ->
    case file:read_link_info(filename:join(Root, File)) of
        {error, enoent} -> ok;
        {ok, _} -> fail([File, " exists already, so nothing was written"]);
        {error, Why} -> fail(["cannot write ", File, ": ", file:format_error(Why)])
    end.

values(#{tool := Tool, name := Name, app := App, root := Root} = Request) ->
    {Core, Nif} = crates(Request),
    Common = #{
        "name" => Name,
        "app" => atom_to_list(App),
        "core_source" => Core,
        "nif_source" => Nif,
        "workspace" => workspace(crate_folder(Root, Name))
    },
    maps:merge(Common, names(Tool, atom_to_list(App), Name)).

names(mix, App, Name) ->
    Server = [camel(App), ".", camel(Name)],
    #{"server" => Server, "library" => [Server, ".Native"], "atom" => ["Elixir.", Server, ".Native"]};
names(rebar3, App, Name) ->
    Server = [App, "_", Name],
    #{"server" => Server, "library" => [Server, "_native"], "atom" => [Server, "_native"]}.

camel(Name) -> [string:titlecase(Word) || Word <- string:lexemes(Name, "_")].

crate_folder(Root, Name) -> erl_bridge_paths:real(filename:join([Root, "native", Name])).

%%% Cargo workspaces

%% Cargo refuses a crate below a workspace that does not list it, unless the crate is a workspace
%% itself. It also refuses a member that is one.
workspace(Folder) ->
    case lists:any(fun(Above) -> lists_as_member(Above, Folder) end, tl(erl_bridge_paths:upwards(Folder))) of
        true ->
            "";
        false ->
            "# With this, the crate also builds below another project's Cargo workspace, as a dependency does.\n"
            "# Remove it if you list the crate in a workspace of your own.\n"
            "[workspace]\n\n"
    end.

lists_as_member(Above, Folder) ->
    Path = erl_bridge_paths:relative(Folder, Above),
    case file:read_file(filename:join(Above, "Cargo.toml")) of
        {ok, Manifest} -> lists:any(fun(Glob) -> glob_matches(Glob, Path) end, members(Manifest));
        {error, _} -> false
    end.

members(Manifest) ->
    Plain = re:replace(Manifest, "#.*", "", [global, {return, binary}]),
    case re:run(Plain, "(?m)^\\s*(?:workspace\\.)?members\\s*=\\s*\\[([^]]*)", [{capture, [1], binary}]) of
        {match, [List]} -> [erl_bridge_text:chardata(Glob) || Glob <- re:split(List, "[\"']", [{return, binary}])];
        nomatch -> []
    end.

glob_matches(Glob, Path) -> matches(string:lexemes(Glob, "/") -- ["."], filename:split(Path)).

matches([], []) -> true;
matches(["**" | _], _Names) -> true;
matches([Glob | Globs], [Name | Names]) -> name_matches(Glob, Name) andalso matches(Globs, Names);
matches(_, _) -> false.

name_matches([], []) -> true;
name_matches([$* | Glob], []) -> name_matches(Glob, []);
name_matches([$* | Glob], Name) -> name_matches(Glob, Name) orelse name_matches([$* | Glob], tl(Name));
name_matches([Char | Glob], [Same | Name]) when Char =:= Same; Char =:= $? -> name_matches(Glob, Name);
name_matches(_, _) -> false.

%%% Where the new crate finds ours

crates(#{source := {git, Url, Revision}}) ->
    Source = ["git = ", quoted(cargo_url(Url)), ", rev = ", quoted(Revision)],
    {Source, Source};
crates(#{source := {hex, Version}}) ->
    Source = ["version = ", quoted("=" ++ Version)],
    {Source, Source};
crates(#{source := folder, root := Root, name := Name} = Request) ->
    %% In a package, and in the repository as seen from mix-project/ and rebar-project/erl_bridge/.
    Manifest = own(Request, ["crates/erl-bridge/Cargo.toml", "../erl-bridge/Cargo.toml", "../../erl-bridge/Cargo.toml"]),
    Crates = filename:dirname(filename:dirname(Manifest)),
    %% Cargo resolves `..' by the text of a path, so links are resolved here.
    From = crate_folder(Root, Name),
    Path = fun(Crate) -> ["path = ", quoted(erl_bridge_paths:relative(filename:join(Crates, Crate), From))] end,
    {Path("erl-bridge"), Path("native")}.

%% Git also takes a bare path and `user@host:path'. Cargo does not.
cargo_url("/" ++ _ = Path) ->
    "file://" ++ uri_string:quote(Path, "/");
cargo_url(Url) ->
    re:replace(Url, "^([^/:]+):(?!//)/?", "ssh://\\1/", [unicode, {return, list}]).

quoted(Text) -> [$", re:replace(Text, "[\"\\\\]", "\\\\&", [global, unicode, {return, list}]), $"].

own(#{own := Own}, Candidates) ->
    case lists:filter(fun filelib:is_regular/1, [filename:join(Own, Candidate) || Candidate <- Candidates]) of
        [File | _] -> erl_bridge_paths:real(File);
        [] -> fail(["the copy of erl_bridge in ", Own, " has no ", hd(Candidates), ": take it from git or from a package"])
    end.

%%% Templates

template(Request, Name) ->
    Path = ["templates/", Name, ".in"],
    {ok, Text} = file:read_file(own(Request, [lists:concat(Path), lists:concat(["../rebar-project/erl_bridge/" | Path])])),
    Text.

fill(Template, Values) ->
    unicode:characters_to_list(weave(re:split(Template, "\\{\\{([a-z_]+)\\}\\}", [unicode, {return, list}]), Values)).

weave([Text, Key | Rest], Values) -> [Text, map_get(Key, Values) | weave(Rest, Values)];
weave(Last, _Values) -> Last.

write(File, Text) ->
    _ = filelib:ensure_dir(File),
    case file:write_file(File, unicode:characters_to_binary(Text), [exclusive]) of
        ok -> ok;
        {error, Why} -> fail(["cannot write ", File, ": ", file:format_error(Why)])
    end.

-spec fail(unicode:chardata()) -> no_return().
fail(Sentence) -> throw({error, Sentence}).
