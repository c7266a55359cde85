%% @private
%% Names systems by Rust's target triples, and says whether files suit one.
-module(erl_bridge_target).

-export([wanted/1, triples/2, check_files/2, glibc/1, own_glibc/0]).

-import(erl_bridge_text, [text/2]).

%% Nerves' boards that have an ARMv6.
-define(ARMV6, ["arm1176jzf_s", "arm1176jzf-s", "arm1176jz_s"]).

%% The targets whose files would do, the best first, and whether they are to run on this machine.
-spec wanted(Option :: string() | host) -> {[string(), ...], native | cross}.
wanted(host) ->
    Variables = maps:from_list([Pair || {"TARGET_" ++ _, [_ | _]} = Pair <- os:env()]),
    Triples = triples(erlang:system_info(system_architecture), Variables),
    %% A firmware has a C library of its own, even if its triple is this machine's.
    case maps:with(["TARGET_ARCH", "TARGET_OS", "TARGET_ABI"], Variables) =:= #{} of
        true -> {Triples, native};
        false -> {Triples, cross}
    end;
wanted(Triple) ->
    {[Triple], cross}.

%% The VM names its system as GNU's configure does. Each of Nerves' variables replaces one part of that.
-spec triples(SystemArchitecture :: string(), Variables :: #{string() => string()}) -> [string(), ...].
triples(SystemArchitecture, Variables) ->
    [Processor | Words] = string:split(SystemArchitecture, "-", all),
    {Os, Abi} = system(Words),
    Rest = rest(maps:get("TARGET_OS", Variables, Os), maps:get("TARGET_ABI", Variables, Abi)),
    Processors = processors(maps:get("TARGET_ARCH", Variables, Processor), maps:get("TARGET_CPU", Variables, ""), Rest),
    [Name ++ "-" ++ Rest || Name <- Processors].

system(["linux"]) -> {"linux", "gnu"};
system(["linux", Abi | _]) -> {"linux", Abi};
system([Os]) -> {string:trim(Os, trailing, "0123456789."), "gnu"};
system([_Vendor | Words]) -> system(Words);
system([]) -> {"unknown", "gnu"}.

rest("linux", Abi) -> "unknown-linux-" ++ Abi;
rest("darwin", _Abi) -> "apple-darwin";
rest(Os, _Abi) -> "unknown-" ++ Os.

processors("amd64", _Cpu, _Rest) -> ["x86_64"];
processors("arm64", _Cpu, _Rest) -> ["aarch64"];
processors("arm", _Cpu, "apple-darwin") -> ["aarch64"];
processors("arm", Cpu, _Rest) -> arm(Cpu =/= "" andalso not lists:member(Cpu, ?ARMV6));
processors("armv" ++ [Version | _], _Cpu, _Rest) -> arm(Version >= $7);
processors("riscv64", _Cpu, _Rest) -> ["riscv64gc"];
processors(Processor, _Cpu, _Rest) -> [Processor].

%% An ARMv7 also runs the files for ARMv6, which Rust calls `arm'.
arm(true) -> ["armv7", "arm"];
arm(false) -> ["arm"].

%% Whether each file is an object file for the target, as far as its header tells.
-spec check_files(#{Name :: string() => binary()}, Triple :: string()) -> ok | {error, Clause :: string()}.
check_files(Files, Triple) ->
    case [Name || {Name, Bytes} <- lists:sort(maps:to_list(Files)), not suits(erl_bridge_object:read(Bytes), Triple)] of
        [] -> ok;
        [Name | _] -> {error, text("~ts is not built for ~ts", [Name, Triple])}
    end.

suits({ok, #{format := Format, processor := Processor, glibc := Glibc}}, Triple) ->
    Has = fun(Word) -> string:find(Triple, Word) =/= nomatch end,
    (Format =:= mach_o) =:= Has("-apple-") andalso
        (Glibc =:= [] orelse not Has("-musl")) andalso
        (Processor =:= unknown orelse lists:prefix(Processor, Triple));
suits(error, _Triple) ->
    false.

%% The oldest glibc that will do for all of the files, and a file that needs it. It is empty if none uses glibc.
-spec glibc(#{Name :: string() => binary()}) -> {erl_bridge_object:version(), Name :: string()}.
glibc(Files) ->
    Versions = [{Glibc, Name} || {Name, Bytes} <- maps:to_list(Files), {ok, #{glibc := Glibc}} <- [erl_bridge_object:read(Bytes)]],
    lists:max([{[], ""} | Versions]).

%% The glibc that this VM has loaded, which under Nix or conda is not the one of the system's own programs.
-spec own_glibc() -> erl_bridge_object:version() | unknown.
own_glibc() ->
    try
        {ok, Maps} = file:read_file("/proc/self/maps"),
        {match, [File]} = re:run(Maps, "(?m) (/.*/libc(?:\\.so\\.6|-[0-9.]+\\.so))$", [{capture, [1], binary}]),
        {ok, Library} = file:read_file(File),
        {match, [Version]} = re:run(Library, "GNU C Library .* release version ([0-9]+\\.[0-9]+)", [{capture, [1], list}]),
        erl_bridge_object:version(Version)
    catch
        error:{badmatch, _} -> unknown
    end.
