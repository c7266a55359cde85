%% @private
%% Finds the library modules of a rebar3 application, the servers that it starts by name and the
%% headers that it includes. The modules are not compiled yet, so their sources are read.
-module(erl_bridge_rebar_sources).

-export([read/1]).

-type mention() ::
    {library, module(), Crate :: string()}
    | {header, FileName :: string()}
    | {server, Library :: module(), Name :: atom(), Place :: unicode:chardata()}.

-spec read(App :: term()) -> [mention()].
read(App) ->
    Folders = [filename:join(rebar_app_info:dir(App), Dir) || Dir <- rebar_dir:src_dirs(rebar_app_info:opts(App), ["src"])],
    lists:append([mentions(filename:join(Folder, File)) || Folder <- Folders, File <- filelib:wildcard("**/*.erl", Folder)]).

mentions(File) ->
    case file:read_file(File) of
        {ok, Text} -> mentions(tokens(Text), File);
        {error, _} -> []
    end.

%% The compiler reports a file that cannot be scanned.
tokens(Text) ->
    case binary:match(Text, [<<"ERL_BRIDGE_LIBRARY">>, <<"erl_bridge">>]) of
        nomatch ->
            [];
        _ ->
            case erl_scan:string(binary_to_list(Text)) of
                {ok, Tokens, _} -> Tokens;
                {error, _, _} -> []
            end
    end.

mentions([{'?', _}, {var, _, 'ERL_BRIDGE_LIBRARY'} | Arguments], File) ->
    case lists:dropwhile(fun(Token) -> element(1, Token) =/= ',' end, Arguments) of
        [_, {string, _, Crate}, {')', _} | Tokens] ->
            [{library, list_to_atom(filename:basename(File, ".erl")), Crate} | mentions(Tokens, File)];
        _ ->
            Sentence = ["in ", File, ", the crate of ?ERL_BRIDGE_LIBRARY must be a plain string"],
            throw(erl_bridge_rebar_provider:fail(Sentence))
    end;
mentions([{atom, _, erl_bridge}, {':', _}, {atom, _, Function}, {'(', _} | Tokens], File) when
    Function =:= child_spec; Function =:= start_link; Function =:= start
->
    server(Tokens, File) ++ mentions(Tokens, File);
mentions([{'-', _}, {atom, _, Include}, {'(', _}, {string, _, Path} | Tokens], File) when
    Include =:= include; Include =:= include_lib
->
    [{header, filename:basename(Path)} | mentions(Tokens, File)];
mentions([_ | Tokens], File) ->
    mentions(Tokens, File);
mentions([], _File) ->
    [].

server([{'{', _}, {atom, _, Library}, {',', _}, {atom, Line, Name}, {'}', _} | Tokens], File) ->
    case is_on_a_node(Tokens, 0) of
        true -> [];
        false -> [{server, Library, Name, io_lib:format("~ts:~w", [File, Line])}]
    end;
server(_Tokens, _File) ->
    [].

%% A C-node may be another program, with other servers. The call ends at its closing parenthesis.
is_on_a_node([{atom, _, placement}, {',', _}, {'{', _}, {atom, _, node} | _], _Depth) -> true;
is_on_a_node([{')', _} | _], 0) -> false;
is_on_a_node([{')', _} | Tokens], Depth) -> is_on_a_node(Tokens, Depth - 1);
is_on_a_node([{'(', _} | Tokens], Depth) -> is_on_a_node(Tokens, Depth + 1);
is_on_a_node([_ | Tokens], Depth) -> is_on_a_node(Tokens, Depth);
is_on_a_node([], _Depth) -> false.
