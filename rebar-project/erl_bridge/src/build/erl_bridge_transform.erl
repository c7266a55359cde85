%% @private
%% The parse transform that gives an Erlang module the functions of a Rust `impl' block. The header
%% that describes the crate turns it on, and one attribute chooses the block:
%%
%% ```
%% -module(shop_counter).
%% -include("counter_interface.hrl").
%% -erl_bridge(#{library => shop_native, server => counter}).
%% '''
-module(erl_bridge_transform).

-export([parse_transform/2, format_error/1]).

-define(USAGE,
    "a module that includes a crate's interface needs one attribute such as "
    "-erl_bridge(#{library => Module, server => Name}), with handle or functions in place of server. "
    "It may also have except => [Function], and for functions placement => Placement"
).

-spec parse_transform([erl_parse:abstract_form()], [compile:option()]) -> [erl_parse:abstract_form() | {error, term()}].
parse_transform(All, _Options) ->
    {Interfaces, Forms} = lists:partition(fun(Form) -> is_attribute(erl_bridge_interface, Form) end, All),
    [{attribute, Top, module, Module} | _] = [Form || Form <- Forms, is_attribute(module, Form)] ++ [{attribute, 1, module, none}],
    case {Interfaces, [{Anno, Given} || {attribute, Anno, erl_bridge, Given} <- Forms]} of
        {[{attribute, _, _, Interface}], [{Anno, Given}]} ->
            case plan(erl_bridge_interface:check(Interface, "the header"), request(Given, Module)) of
                {ok, Plan} -> add(Plan, Given, Anno, Forms);
                {error, Sentence} -> fail(Anno, Sentence, Forms)
            end;
        {[_, _ | _], _} ->
            fail(Top, "a module can include the interface of only one crate", Forms);
        _ ->
            fail(Top, ?USAGE, Forms)
    end.

-spec format_error(unicode:chardata()) -> unicode:chardata().
format_error(Sentence) -> io_lib:format("~ts", [Sentence]).

is_attribute(Name, Form) -> element(1, Form) =:= attribute andalso element(3, Form) =:= Name.

fail(Anno, Sentence, Forms) -> Forms ++ [{error, {erl_anno:location(Anno), ?MODULE, Sentence}}].

request(#{library := Library} = Given, Module) when is_atom(Library) ->
    Common = maps:merge(#{except => [], module => Module, via => gen_server}, maps:with([library, except, placement], Given)),
    case {maps:to_list(maps:without([library, except, placement], Given)), Common} of
        {_, #{except := Except}} when not is_list(Except) -> error;
        {[{functions, Name}], _} -> {ok, Common#{kind => functions, name => Name}};
        {_, #{placement := _}} -> error;
        {[{Kind, Name}], _} when Kind =:= server; Kind =:= handle -> {ok, Common#{kind => Kind, name => Name}};
        _ -> error
    end;
request(_Given, _Module) ->
    error.

plan({ok, Interface}, {ok, Request}) -> erl_bridge_functions:plan(Interface, Request);
plan({error, Sentence}, _) -> {error, Sentence};
plan(_, error) -> {error, ?USAGE}.

%% What the module defines itself is left to it.
add(#{doc := Doc, functions := Functions, types := Types}, Given, Anno, Forms) ->
    Defined = [{Name, Arity} || {function, _, Name, Arity, _} <- Forms],
    Exported = lists:append([Exports || {attribute, _, export, Exports} <- Forms]),
    OwnTypes = [Name || {attribute, _, Kind, {Name, _, []}} <- Forms, Kind =:= type orelse Kind =:= opaque],
    New = [Its || {Function, _, _} = Its <- starters(Given) ++ lists:flatmap(fun arities/1, Functions), not lists:member(Function, Defined)],
    NewTypes = [{type_name(Name), Type} || {Name, Type} <- Types, not lists:member(type_name(Name), OwnTypes)],
    Head =
        [{attribute, Anno, export, [Function || {Function, _, _} <- New] -- Exported}] ++
        [{attribute, Anno, export_type, [{Name, 0} || {Name, _} <- NewTypes]}] ++
        [parse(["-type ", atom(Name), "() :: ", type(Type), "."], Anno) || {Name, Type} <- NewTypes] ++
        [Form || not lists:any(fun(Form) -> is_attribute(moduledoc, Form) end, Forms), Form <- doc(moduledoc, Doc, Anno)],
    Body = lists:append([doc(doc, Text, Anno) ++ [parse(Source, Anno) || Source <- Sources] || {_, Text, Sources} <- New]),
    lists:flatmap(
        fun
            ({attribute, _, erl_bridge, _} = Form) -> [Form | Head];
            ({eof, _} = Form) -> Body ++ [Form];
            (Form) -> [Form]
        end,
        Forms
    ).

%% The compiler keeps docs from OTP 27 on.
doc(Attribute, Text, Anno) ->
    [{attribute, Anno, Attribute, unicode:characters_to_list(Text)} || Text =/= <<>>, list_to_integer(erlang:system_info(otp_release)) >= 27].

parse(Source, Anno) ->
    {ok, Tokens, _} = erl_scan:string(unicode:characters_to_list(Source)),
    {ok, Form} = erl_parse:parse_form([setelement(2, Token, Anno) || Token <- Tokens]),
    Form.

%% Each is `{{Name, Arity}, Doc, [Spec, Definition]}'.
starters(#{library := Library, server := Name}) ->
    Server = ["{", atom(Library), ", ", atom(Name), "}"],
    [
        {{start_link, 2}, <<"Starts the server. See `erl_bridge:start_link/3` for the options.">>, [
            "-spec start_link(Arg :: term(), [erl_bridge:option()]) -> erl_bridge:start_result().",
            ["start_link(Arg, Options) -> erl_bridge:start_link(", Server, ", Arg, Options)."]
        ]},
        {{child_spec, 2}, <<"A child spec that starts the server. See `erl_bridge:child_spec/3` for the options.">>, [
            "-spec child_spec(Arg :: term(), [erl_bridge:option() | erl_bridge:spec_option()]) -> erl_bridge:child_spec().",
            ["child_spec(Arg, Options) -> erl_bridge:child_spec(", Server, ", Arg, Options)."]
        ]}
    ];
starters(#{}) ->
    [].

arities(#{name := Name, doc := Doc, arguments := Arguments, timeout := HasTimeout} = Function) ->
    WithTimeout = io_lib:format("Like `~ts/~w`, with a timeout in place of 5000 milliseconds.", [atom(Name), length(Arguments)]),
    [function(Function, Doc, [], "5000") | [function(Function, WithTimeout, [{timeout, timeout}], "Timeout") || HasTimeout]].

function(#{name := Name, arguments := Arguments, result := Result, site := Site}, Doc, More, Timeout) ->
    All = Arguments ++ More,
    Variables = fun(Some) -> commas([variable(Its) || {Its, _} <- Some]) end,
    Spec = ["-spec ", atom(Name), "(", commas([[variable(Its), " :: ", type(Type)] || {Its, Type} <- All]), ") -> ", type(Result), "."],
    Call = ["erl_bridge_method:call([", Variables(Arguments), "], ", Timeout, ", ", io_lib:format("~tw", [Site]), ")"],
    {{Name, length(All)}, Doc, [Spec, [atom(Name), "(", Variables(All), ") -> ", Call, "."]]}.

%% Only the first letter changes case where the name has a digit, or `a_1' and `a1' would be one variable.
variable(Name) ->
    Latin = [if Letter < 128 -> Letter; true -> integer_to_list(Letter) end || Letter <- atom_to_list(Name)],
    [First | Words] = string:split(lists:flatten(Latin), "_", all),
    [string:titlecase(First) | [case Word of [L | _] when L >= $a, L =< $z -> string:titlecase(Word); _ -> [$_ | Word] end || Word <- Words]].

atom(Atom) -> io_lib:write_string(atom_to_list(Atom), $').

commas(Items) -> lists:join(", ", Items).

type_name(Name) ->
    case erl_internal:is_type(Name, 0) orelse lists:member(Name, [dynamic, record]) of
        true -> list_to_atom(atom_to_list(Name) ++ "_t");
        false -> Name
    end.

type(Name) when
    Name =:= atom; Name =:= binary; Name =:= boolean; Name =:= char; Name =:= float; Name =:= integer; Name =:= iodata;
    Name =:= non_neg_integer; Name =:= number; Name =:= pid; Name =:= reference; Name =:= timeout
->
    [atom_to_list(Name), "()"];
type(string) -> "unicode:unicode_binary()";
type(chardata) -> "unicode:chardata()";
type(keyword) -> "proplists:proplist()";
type(server) -> "gen_server:server_ref()";
type(date) -> ["calendar:date() | ", type({struct, 'Elixir.Date', []})];
type(time) -> ["calendar:time() | ", type({struct, 'Elixir.Time', []})];
type(naive_date_time) -> ["calendar:datetime() | ", type({struct, 'Elixir.NaiveDateTime', []})];
type(date_time) -> type({struct, 'Elixir.DateTime', []});
type({literal, Atom}) -> atom(Atom);
type({range, Least, Most}) -> [integer_to_list(Least), "..", integer_to_list(Most)];
type({option, Type}) -> [type(Type), " | nil"];
type({optional, Type}) -> [type(Type), " | nil | undefined"];
type({list, Type}) -> ["[", type(Type), "]"];
type({tuple, Parts}) -> ["{", commas([type(Part) || Part <- Parts]), "}"];
type({union, []}) -> "none()";
type({union, Types}) -> lists:join(" | ", [type(Type) || Type <- Types]);
type({map, Key, Value}) -> ["#{", type(Key), " => ", type(Value), "}"];
type({fields, Fields}) -> ["#{", commas(fields(Fields)), "}"];
type({struct, Module, Fields}) -> ["#{", commas([["'__struct__' := ", atom(Module)] | fields(Fields)] ++ ["atom() => term()"]), "}"];
type({named, Name}) -> [atom(type_name(Name)), "()"];
type({handle, Name}) -> ["erl_bridge_handle:t(", atom(Name), ")"];
type({'fun', Arity, Result}) -> ["fun((", commas(lists:duplicate(Arity, "term()")), ") -> ", type(Result), ")"];
%% A later crate may know more types.
type(_Any) -> "term()".

fields(Fields) -> [[atom(Key), if Need =:= required -> " := "; true -> " => " end, type(Type)] || {Key, Need, Type} <- Fields].
