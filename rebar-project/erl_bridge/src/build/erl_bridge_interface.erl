%% @private
%% Keeps the description of a crate's functions in a file, which is committed. docs/wire.md specifies it.
%%
%% The file is an Erlang header, so that an Erlang module can include it and is compiled again when
%% it changes. The crate's program is asked first, and the file stands in where that cannot run.
-module(erl_bridge_interface).

-export([file_name/1, update/2, find/2, check/2]).
-export_type([t/0]).

-define(VERSION, 1).

-type t() :: #{version := ?VERSION, modules := [{server | handle | functions, atom(), map()}], types := [{atom(), term()}]}.

-spec file_name(Crate :: string()) -> string().
file_name(Crate) -> Crate ++ "_interface.hrl".

%% Takes what `erl_bridge_checks:interface/3' gave. A crate with no methods gets no file.
-spec update(file:filename(), {ok, term()} | {error, binary()} | unknown) -> {ok, t()} | none | {error, unicode:chardata()}.
update(File, unknown) ->
    read(File);
update(_File, {error, Sentence}) ->
    {error, Sentence};
update(File, {ok, Interface}) ->
    case {check(Interface, "the crate"), read(File)} of
        {{error, Sentence}, _} -> {error, Sentence};
        {Same, Same} -> Same;
        {{ok, #{modules := []}}, none} -> {ok, Interface};
        {{ok, _}, _} -> write(File, Interface)
    end.

%% For a crate that came from elsewhere, whose file is not ours to write. Its Rust is run only if it has none.
-spec find(file:filename(), Ask :: fun(() -> {ok, term()} | {error, binary()} | unknown)) -> {ok, t()} | none | {error, unicode:chardata()}.
find(File, Ask) ->
    case read(File) of
        none ->
            case Ask() of
                {ok, Interface} -> check(Interface, "the crate");
                {error, Sentence} -> {error, Sentence};
                unknown -> none
            end;
        Found ->
            Found
    end.

-spec read(file:filename()) -> {ok, t()} | none | {error, unicode:chardata()}.
read(File) ->
    case epp:parse_file(File, []) of
        {ok, Forms} -> check(hd([Interface || {attribute, _, erl_bridge_interface, Interface} <- Forms] ++ [damaged]), File);
        {error, enoent} -> none;
        {error, Why} -> {error, ["cannot read ", File, ": ", file:format_error(Why)]}
    end.

-spec check(term(), Source :: unicode:chardata()) -> {ok, t()} | {error, unicode:chardata()}.
check(#{version := ?VERSION, modules := Modules, types := Types} = Interface, _Source) when is_list(Modules), is_list(Types) ->
    {ok, Interface};
check(#{version := Version}, Source) when is_integer(Version), Version > ?VERSION ->
    Format = "~ts describes its functions in version ~w, and this erl_bridge reads version ~w: update erl_bridge",
    {error, io_lib:format(Format, [Source, Version, ?VERSION])};
check(_Other, Source) ->
    {error, [Source, " is damaged: restore it, or compile where the crate's program can run, which writes it again"]}.

%% Another compile may be reading the file, so it is replaced in one step.
write(File, Interface) ->
    try erl_bridge_priv:write(File, unicode:characters_to_binary(text(Interface))) of
        ok -> {ok, Interface}
    catch
        throw:{error, Sentence} -> {error, Sentence}
    end.

%% The layout is fixed here, so that it is the same on every OTP release and a diff is small.
text(#{modules := Modules, types := Types}) ->
    [
        "%% The functions of a Rust crate. A compile writes this file; commit it, and do not edit it.\n",
        "-compile({parse_transform, erl_bridge_transform}).\n",
        "-erl_bridge_interface(#{\n",
        ["  version => ", integer_to_list(?VERSION), ",\n"],
        ["  modules => ", lines([module(Module) || Module <- Modules], "  "), ",\n"],
        ["  types => ", lines([term(Type) || Type <- Types], "  "), "\n"],
        "}).\n"
    ].

module({Kind, Name, #{doc := Doc, functions := Functions}}) ->
    Lines = lines([function(Function) || Function <- Functions], "      "),
    ["{", term(Kind), ", ", term(Name), ", #{\n      doc => ", term(Doc), ",\n      functions => ", Lines, "}}"].

function({Name, Facts}) ->
    Pairs = [["\n          ", term(Key), " => ", term(Value)] || {Key, Value} <- lists:sort(maps:to_list(Facts))],
    ["{", term(Name), ", #{", lists:join(",", Pairs), "}}"].

lines([], _Indent) -> "[]";
lines(Items, Indent) -> ["[", lists:join(",", [["\n  ", Indent, Item] || Item <- Items]), "\n", Indent, "]"].

%% Each atom that is not plainly one is quoted, and so is each word that some release reserves.
term(Atom) when Atom =:= 'maybe'; Atom =:= 'else' -> [$', atom_to_list(Atom), $'];
term(Atom) when is_atom(Atom) -> io_lib:write_atom(Atom);
term(Integer) when is_integer(Integer) -> integer_to_list(Integer);
term(Text) when is_binary(Text) -> ["<<", io_lib:write_string(unicode:characters_to_list(Text)), "/utf8>>"];
term(List) when is_list(List) -> ["[", lists:join(", ", [term(Item) || Item <- List]), "]"];
term(Tuple) when is_tuple(Tuple) -> ["{", lists:join(", ", [term(Item) || Item <- tuple_to_list(Tuple)]), "}"].
