%% @private
%% Reads what a library or a program asks of the system that loads it, from ELF or Mach-O.
-module(erl_bridge_object).

-export([read/1, version/1, version_text/1]).
-export_type([object/0, version/0]).

-type version() :: [non_neg_integer()].

-type object() :: #{
    format := elf | mach_o,
    %% As a target triple begins, with `arm' for every 32-bit ARM.
    processor := string() | unknown,
    %% The shared libraries, as the file names them.
    needs := [string()],
    %% The oldest glibc that has every symbol. It is empty for a file that does not use glibc.
    glibc := version()
}.

-define(SHT_DYNAMIC, 6).
-define(SHT_GNU_VERNEED, 16#6ffffffe).
-define(DT_NEEDED, 1).
-define(LC_LOAD_DYLIB, 16#c).
-define(LC_REEXPORT_DYLIB, 16#8000001f).

-spec read(binary()) -> {ok, object()} | error.
read(Bytes) ->
    try
        {ok, object(Bytes)}
    catch
        %% Every offset comes from the file, and may lead anywhere.
        error:_ -> error
    end.

-spec version(string()) -> version().
version(Text) -> [list_to_integer(Part) || Part <- string:split(Text, ".", all)].

-spec version_text(version()) -> string().
version_text(Version) -> lists:append(lists:join(".", [integer_to_list(Part) || Part <- Version])).

object(<<"\dELF", Class, Order, _/binary>> = Bytes) ->
    Word = element(Class, {4, 8}),
    Endian = element(Order, {little, big}),
    At = fun(Offset, Size) -> binary:decode_unsigned(binary:part(Bytes, Offset, Size), Endian) end,
    Sections = sections(At, Word),
    Name = fun(Table, Offset) -> text(Bytes, map_get(offset, lists:nth(Table + 1, Sections)) + Offset) end,
    Needs = [
        Name(Table, At(Entry + Word, Word))
     || #{type := ?SHT_DYNAMIC, offset := Offset, size := Size, link := Table} <- Sections,
        Offset + Size =< byte_size(Bytes),
        Entry <- lists:seq(Offset, Offset + Size - 1, 2 * Word),
        At(Entry, Word) =:= ?DT_NEEDED
    ],
    Versions = [
        glibc(Name(Table, At(Version + 8, 4)))
     || #{type := ?SHT_GNU_VERNEED, offset := Offset, link := Table} <- Sections,
        File <- chain(At, Offset),
        Version <- chain(At, File + At(File + 8, 4))
    ],
    #{format => elf, processor => elf_processor(At(18, 2), Word), needs => Needs, glibc => lists:max([[] | Versions])};
object(<<16#feedfacf:32/little, Cpu:32/little, _:8/binary, Count:32/little, _:12/binary, Commands/binary>>) ->
    Processor = maps:get(Cpu, #{16#01000007 => "x86_64", 16#0100000c => "aarch64"}, unknown),
    #{format => mach_o, processor => Processor, needs => dylibs(Count, Commands), glibc => []}.

%%% ELF

sections(At, Word) ->
    Table = At(24 + 2 * Word, Word),
    Size = At(34 + 3 * Word, 2),
    [
        #{
            type => At(Header + 4, 4),
            offset => At(Header + 8 + 2 * Word, Word),
            size => At(Header + 8 + 3 * Word, Word),
            link => At(Header + 8 + 4 * Word, 4)
        }
     || Index <- lists:seq(0, At(36 + 3 * Word, 2) - 1), Header <- [Table + Index * Size]
    ].

%% The needed files, and the versions that are needed of one, both keep the step to the next at byte 12.
chain(At, Offset) ->
    case At(Offset + 12, 4) of
        0 -> [Offset];
        Step -> [Offset | chain(At, Offset + Step)]
    end.

glibc("GLIBC_ABI_DT_RELR") -> [2, 36];
glibc("GLIBC_" ++ ([Digit | _] = Version)) when Digit >= $0, Digit =< $9 -> version(Version);
glibc(_Other) -> [].

elf_processor(3, 4) -> "i686";
elf_processor(40, 4) -> "arm";
elf_processor(62, 8) -> "x86_64";
elf_processor(183, 8) -> "aarch64";
elf_processor(243, 8) -> "riscv64gc";
elf_processor(_Machine, _Word) -> unknown.

%%% Mach-O

dylibs(0, _Commands) ->
    [];
dylibs(Count, <<Type:32/little, Size:32/little, _/binary>> = Commands) when Size >= 8 ->
    <<Command:Size/binary, Rest/binary>> = Commands,
    case Command of
        <<_:8/binary, Offset:32/little, _/binary>> when Type =:= ?LC_LOAD_DYLIB; Type =:= ?LC_REEXPORT_DYLIB ->
            [text(Command, Offset) | dylibs(Count - 1, Rest)];
        _ ->
            dylibs(Count - 1, Rest)
    end.

text(Bytes, Offset) ->
    {End, 1} = binary:match(Bytes, <<0>>, [{scope, {Offset, byte_size(Bytes) - Offset}}]),
    binary_to_list(binary:part(Bytes, Offset, End - Offset)).
