%% @private
%% Draws what `erl_bridge_tree' has read. `Show' prints a term on one line, in the caller's language.
-module(erl_bridge_drawing).

-export([text/2, mermaid/2]).

-type show() :: fun((term()) -> unicode:chardata()).

-spec text(Tree :: map(), show()) -> binary().
text(Tree, Show) -> utf8(lines(Tree, "", "", Show)).

%% The branches are ASCII, because a VM without a shell writes Latin-1.
lines(Tree, First, Indent, Show) ->
    Line = [First, title(Tree, Show), "  ", details(Tree, Show), $\n],
    [Line | branches(maps:get(children, Tree, []), Indent, Show)].

branches([], _, _) -> [];
branches([Last], Indent, Show) -> lines(Last, [Indent, "`-- "], [Indent, "    "], Show);
branches([Tree | Rest], Indent, Show) -> [lines(Tree, [Indent, "|-- "], [Indent, "|   "], Show) | branches(Rest, Indent, Show)].

-spec mermaid(Tree :: map(), show()) -> binary().
mermaid(Tree, Show) -> utf8(["flowchart LR\n" | boxes(Tree, "n", Show)]).

%% A box is named by its path, since ids are not unique.
boxes(Tree, Box, Show) ->
    Children = lists:enumerate(maps:get(children, Tree, [])),
    [
        ["    ", Box, "[\"", escape(title(Tree, Show)), "<br/>", escape(details(Tree, Show)), "\"]\n"]
        | [arrow(Box, [Box, $_, integer_to_list(Position)], Child, Show) || {Position, Child} <- Children]
    ].

arrow(Box, Below, Child, Show) -> [boxes(Child, Below, Show), "    ", Box, " --> ", Below, $\n].

%% A label is read as Mermaid, as Markdown and as HTML. These characters mean nothing in any.
escape(Text) ->
    [
        if
            Char >= $a, Char =< $z; Char >= $A, Char =< $Z; Char >= $0, Char =< $9; Char =:= $\s; Char =:= $, -> Char;
            true -> [$#, integer_to_list(Char), $;]
        end
     || <<Char/utf8>> <= utf8(Text)
    ].

title(#{pid := undefined, id := Id}, Show) -> Show(Id);
title(#{pid := restarting, id := Id}, Show) -> Show(Id);
title(#{pid := Pid, id := Id}, Show) when Id =:= undefined; Id =:= Pid -> Show(Pid);
title(#{pid := Pid, id := Id}, Show) -> [Show(Id), $\s, Show(Pid)].

details(#{pid := undefined}, _) ->
    "not running";
details(#{pid := restarting}, _) ->
    "restarting";
details(#{pid := Pid, type := Type} = Tree, Show) ->
    Kind =
        case Tree of
            #{language := Language} -> [atom_to_list(Language), $\s, atom_to_list(Type)];
            _ -> atom_to_list(Type)
        end,
    Placement =
        case Tree of
            #{placement := Where} when Where =/= {node, node(Pid)} -> placement(Where, Show);
            _ -> none
        end,
    Node = if node(Pid) =:= node() -> none; true -> ["on ", Show(node(Pid))] end,
    Silence =
        case Tree of
            #{mailbox := _} when Type =:= worker; is_map_key(children, Tree) -> none;
            _ -> "no answer"
        end,
    Details = [Kind, Placement, Node, count(mailbox, Tree), count(restarts, Tree), Silence],
    lists:join(", ", [Detail || Detail <- Details, Detail =/= none]).

count(Key, Tree) ->
    case Tree of
        #{Key := Count} -> [atom_to_list(Key), $\s, integer_to_list(Count)];
        _ -> none
    end.

placement({Kind, Which}, Show) -> [atom_to_list(Kind), $\s, Show(Which)];
placement(Kind, _) -> atom_to_list(Kind).

utf8(Text) -> <<_/binary>> = unicode:characters_to_binary(Text).
