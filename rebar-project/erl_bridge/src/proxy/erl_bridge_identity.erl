%% @private
%% A proxy's name, and what Observer, crash reports, telemetry and the tree view call it.
-module(erl_bridge_identity).

-export([take_name/1, open_options/1, first_role/1, label/3, correct_label/3, facts/2, for_report/2]).

-include("erl_bridge_start.hrl").
-include("../erl_bridge_wire.hrl").

%% Returns if the caller has the name that it is started with. Else the start fails.
-spec take_name(#start{}) -> ok.
take_name(#start{name = undefined}) ->
    ok;
take_name(#start{name = Name} = Start) ->
    case erl_bridge_names:claim(Name) of
        Self when Self =:= self() -> ok;
        undefined -> refuse({cannot_register, Name}, Start);
        Holder -> refuse({already_started, Holder}, Start)
    end.

-spec refuse(term(), #start{}) -> no_return().
refuse(Reason, #start{starter = {Starter, Tag}}) ->
    unlink(Starter),
    Starter ! {Tag, {error, Reason}},
    exit(normal).

%% What the host is told of the calling proxy, in its first frame.
-spec open_options(#start{}) -> #{atom() => term()}.
open_options(#start{starter = {Starter, _}, link = Link, name = Name, placement = Placement, host = Host}) ->
    Own = #{pid => self(), starter => Starter, link => Link, name => Name, inline => Placement =:= inline},
    maps:merge(Own, erl_bridge_log:options(Host)).

%% The process's name in its library, and its role, as far as they are known before the host has spoken.
-spec first_role(#start{}) -> {atom(), starting | supervisor}.
first_role(#start{subject = {server, Name, _}}) when ?IS_BUILT_IN(Name) ->
    {Name, supervisor};
first_role(#start{subject = {_, Name, _}}) ->
    {Name, starting};
first_role(#start{subject = {parcel, _}}) ->
    {child, starting}.

%% The label is where OTP 27's `proc_lib:set_label' puts it.
-spec label(Name :: atom(), Role :: atom(), #start{}) -> ok.
label(Name, Role, #start{library = Library} = Start) ->
    case Role of
        supervisor -> put('$initial_call', {supervisor, module(Start), 1});
        _ -> put('$initial_call', {Library, Name, 1})
    end,
    put('$process_label', {Library, Name}),
    put('$erl_bridge', (facts(Name, Start))#{supervisor => Role =:= supervisor}),
    ok.

%% The host has spoken, and has nearly always said what `first_role/1' did.
-spec correct_label(Name :: atom(), Role :: atom(), #start{}) -> ok.
correct_label(Name, Role, Start) ->
    case first_role(Start) of
        {Name, First} when (First =:= supervisor) =:= (Role =:= supervisor) -> ok;
        _ -> label(Name, Role, Start)
    end.

%% The metadata of the process's telemetry events.
-spec facts(Name :: atom(), #start{}) -> #{library := module(), name := atom(), placement := term()}.
facts(Name, #start{library = Library, placement = Placement}) ->
    #{library => Library, name => Name, placement => Placement}.

-spec for_report(#start{}, [sys:dbg_opt()]) -> erl_bridge_reports:proxy().
for_report(#start{library = Library, subject = Subject} = Start, Debug) ->
    Args =
        case Subject of
            {task, _, #{args := Given}} -> Given;
            _ -> []
        end,
    #{library => Library, module => module(Start), args => Args, log => sys:get_log(Debug)}.

module(#start{library = Library, options = Options}) -> proplists:get_value('$module', Options, Library).
