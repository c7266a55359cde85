%% Which archive a user's compile chooses, what it refuses, and what it keeps. No Rust runs here.
-module(archive_cases).
-placements([port]).
-compile([export_all, nowarn_export_all]).
-include_lib("stdlib/include/assert.hrl").
-import(published, [within/1, files/0, tar/1, name/0, name/1, target/0, ship/2, ship/3, serve/2, install/2, install/3]).
-import(published, [installed/1, refused/3, refused/4, says/2, cached/1, save/3]).

an_archive_is_downloaded_once_and_then_comes_from_the_cache() ->
    within(fun(Root) ->
        Files = files() ++ [{"tiny.libs/libz.so.1", element(2, hd(files()))}],
        {base_url, Url} = serve(Root, tar(Files)),
        Settings = [{base_url, Url ++ "/v{version}/"}],
        ok = install(Root, Settings),
        ?assert(Files =:= installed(Root)),
        ?assertEqual(["/v1.2.3/" ++ name()], [Path || {Path, _} <- web:requests()]),
        ?assertEqual("runs\n", os:cmd(Root ++ "/priv/tiny -c 'echo runs'")),
        ok = file:del_dir_r(Root ++ "/priv"),
        ok = install(Root, Settings),
        ?assert(Files =:= installed(Root)),
        ?assertEqual([], web:requests())
    end).

a_later_compile_needs_no_archive_until_a_file_or_the_sum_changes() ->
    within(fun(Root) ->
        Project = #{stamps => Root},
        Settings = [serve(Root, tar([{"tiny.libs/libz.so.1", element(2, hd(files()))} | files()]))],
        ok = install(Root, Settings, Project),
        ok = file:del_dir_r(Root ++ "/cache"),
        ok = install(Root, Settings, Project),
        ?assertMatch([_], web:requests()),
        ok = file:delete(Root ++ "/priv/tiny.libs/libz.so.1"),
        ok = install(Root, Settings, Project),
        ?assertMatch([_, _, _], installed(Root)),
        ok = install(Root, [serve(Root, tar(tl(files())))], Project),
        ?assert(tl(files()) =:= installed(Root))
    end).

a_damaged_file_in_the_cache_is_downloaded_again() ->
    within(fun(Root) ->
        Archive = tar(files()),
        Settings = [serve(Root, Archive)],
        ok = install(Root, Settings),
        [File] = cached(Root),
        ok = file:write_file(File, tar(tl(files()))),
        ok = install(Root, Settings),
        ?assert(files() =:= installed(Root)),
        ?assert({ok, Archive} =:= file:read_file(File))
    end).

a_cache_that_cannot_be_written_does_not_stop_the_install() ->
    within(fun(Root) ->
        save(Root, "cache", "a file, where a folder should be"),
        ok = install(Root, [serve(Root, tar(files()))]),
        ?assert(files() =:= installed(Root))
    end).

compiles_at_once_leave_one_whole_file_in_the_cache() ->
    within(fun(Root) ->
        Archive = ship(Root, tar(files())),
        Case = self(),
        Url = web:start(fun(_) -> Case ! {asked, self()}, receive go -> {200, [], Archive} end end),
        Homes = [Root ++ "/" ++ integer_to_list(N) || N <- lists:seq(1, 8)],
        [spawn_link(fun() -> Case ! {Home, install(Root, [{base_url, Url}], #{priv => Home ++ "/priv"})} end) || Home <- Homes],
        [Server ! go || Server <- [receive {asked, Pid} -> Pid end || _ <- Homes]],
        [?assertEqual({ok, true}, receive {Home, Result} -> {Result, files() =:= installed(Home)} end) || Home <- Homes],
        ?assert([{ok, Archive}] =:= [file:read_file(File) || File <- cached(Root)])
    end).

a_folder_that_was_filled_beforehand_needs_no_download_and_is_checked() ->
    within(fun(Root) ->
        Settings = [serve(Root, tar(files()))],
        os:putenv("ERL_BRIDGE_ARCHIVES", Root ++ "/store"),
        File = save(Root, "store/" ++ name(), tar(tl(files()))),
        refused(Root, Settings, "the SHA-256 of " ++ File),
        refused(Root, [{max_size, 100} | Settings], "has more than 100 bytes"),
        save(Root, File, tar(files())),
        ok = install(Root, Settings),
        ?assert(files() =:= installed(Root)),
        ?assertEqual({[], []}, {web:requests(), cached(Root)})
    end).

%%% Bad archives

a_changed_byte_is_refused_and_the_files_from_before_stay() ->
    within(fun(Root) ->
        ok = install(Root, [serve(Root, tar(tl(files())))]),
        %% The time in the gzip header, which no other check would see.
        <<Start:4/binary, Byte, Rest/binary>> = ship(Root, tar(files())),
        Url = web:start(fun(_) -> {200, [], [Start, Byte bxor 1, Rest]} end),
        says(refused(Root, [{base_url, Url}], "the file was cut off or changed"), "ERL_BRIDGE_FORCE_BUILD=tiny"),
        ?assert(tl(files()) =:= installed(Root))
    end).

a_path_that_is_not_the_crates_is_refused() ->
    within(fun(Root) ->
        [{_, Bytes} | _] = files(),
        [
            refused(Root, [serve(Root, tar(files() ++ [{Path, Bytes}]))], "which is not that of a file of the crate tiny")
         || Path <- ["../left", Root ++ "/left", "tiny.libs/../../left", "tiny.libs/..", "tiny.libs/a/b", "libother.so"]
        ]
    end).

a_link_a_device_or_a_second_file_of_one_name_is_refused() ->
    within(fun(Root) ->
        [
            refused(Root, [serve(Root, tar([{"tiny", Type, "../left", <<>>} | files()]))], "only plain files are taken")
         || Type <- "12356"
        ],
        refused(Root, [serve(Root, tar(files() ++ files()))], "has a file twice")
    end).

an_archive_that_unpacks_past_the_limit_is_refused() ->
    within(fun(Root) ->
        Archive = tar([{"tiny", <<0:(8 * 3000000)>>}]),
        refused(Root, [serve(Root, Archive), {max_size, 1000000}], "unpacks to more than 1000000 bytes")
    end).

what_is_no_whole_archive_is_refused_even_with_its_sum() ->
    within(fun(Root) ->
        Whole = tar(files()),
        Plain = zlib:gunzip(Whole),
        [
            refused(Root, [serve(Root, Archive)], "is not a whole .tar.gz file")
         || Archive <- [<<"<html>">>, binary:part(Whole, 0, byte_size(Whole) - 1), Plain, zlib:gzip(binary:part(Plain, 0, 5000))]
        ],
        refused(Root, [serve(Root, tar([]))], "has neither a library nor a program"),
        refused(Root, [serve(Root, tar([{"tiny", <<"#!/bin/sh">>}]))], "tiny is not built for " ++ target())
    end).

a_file_that_needs_a_newer_glibc_is_refused() ->
    within(fun(Root) ->
        [Library, {Name, Program}] = files(),
        "glibc " ++ Own = string:trim(os:cmd("getconf GNU_LIBC_VERSION")),
        Newer = binary:replace(Program, <<"GLIBC_2.34">>, <<"GLIBC_2.99">>),
        refused(Root, [serve(Root, tar([Library, {Name, Newer}]))], "tiny needs glibc 2.99, and this system has " ++ Own ++ ". ")
    end).

no_change_to_an_object_file_crashes_its_reader() ->
    [{_, Bytes} | _] = files(),
    {ok, #{needs := ["libc.so.6" | _], glibc := [2, _]}} = erl_bridge_object:read(Bytes),
    rand:seed(exsss, 1),
    Read = fun() ->
        %% The headers are at the two ends.
        At = (rand:uniform(5000) - 2200 + byte_size(Bytes)) rem (byte_size(Bytes) - 4),
        <<Before:At/binary, _:32, After/binary>> = Bytes,
        erl_bridge_object:read(<<Before/binary, (rand:bytes(4))/binary, After/binary>>) =:= error
    end,
    ?assertEqual([false, true], lists:usort([Read() || _ <- lists:seq(1, 1000)])).

%%% The checksum file, and the choice of a target

a_missing_target_is_refused_with_those_that_there_are() ->
    within(fun(Root) ->
        Settings = [serve(Root, <<>>)],
        ship(Root, [name("s390x-unknown-linux-gnu"), name("x86_64-unknown-freebsd"), "tiny-1.2.3-rc-" ++ target() ++ ".tar.gz"], <<>>),
        refused(Root, Settings, "tiny 1.2.3 is not precompiled for " ++ target() ++ ", only for s390x-unknown-linux-gnu, x86_64-unknown-freebsd. "),
        refused(Root, Settings, #{version => "1.2.4"}, "lists no archive of version 1.2.4"),
        ?assertEqual([], web:requests())
    end).

a_checksum_file_that_is_missing_damaged_or_newer_is_refused() ->
    within(fun(Root) ->
        Settings = [serve(Root, tar(files()))],
        File = save(Root, "tiny.sha256", "# erl_bridge checksums, format 2\nwhatever\n"),
        refused(Root, Settings, "has format 2, and this erl_bridge reads format 1: update the dependency erl_bridge"),
        save(Root, File, ["# erl_bridge checksums, format 1\n", lists:duplicate(64, $0), "  ../", name()]),
        refused(Root, Settings, "which is not a SHA-256, two spaces and a file name"),
        save(Root, File, <<255, 0>>),
        refused(Root, Settings, "is not a checksum file"),
        ok = file:delete(File),
        refused(Root, Settings, "which the author of tiny must ship"),
        ?assertEqual([], web:requests())
    end).

each_system_has_rusts_name_for_it() ->
    [
        ?assertEqual(Triple, hd(erl_bridge_target:triples(System, #{})))
     || {System, Triple} <- [
            {"x86_64-pc-linux-gnu", "x86_64-unknown-linux-gnu"},
            {"x86_64-redhat-linux", "x86_64-unknown-linux-gnu"},
            {"x86_64-alpine-linux-musl", "x86_64-unknown-linux-musl"},
            {"aarch64-linux-gnu", "aarch64-unknown-linux-gnu"},
            {"aarch64-apple-darwin23.1.0", "aarch64-apple-darwin"},
            {"arm-apple-darwin20.3.0", "aarch64-apple-darwin"},
            {"armv7l-unknown-linux-gnueabihf", "armv7-unknown-linux-gnueabihf"},
            {"armv6l-unknown-linux-gnueabihf", "arm-unknown-linux-gnueabihf"},
            {"riscv64-unknown-linux-gnu", "riscv64gc-unknown-linux-gnu"},
            {"amd64-portbld-freebsd14.0", "x86_64-unknown-freebsd"}
        ]
    ].

the_variables_of_nerves_choose_the_boards_archive() ->
    within(fun(Root) ->
        %% The header of a 32-bit ARM file with no sections.
        Arm = [{"tiny", <<"\dELF", 1, 1, 0:96, 40:16/little, 0:256>>}],
        [V6, V7] = [name(Processor ++ "-unknown-linux-gnueabihf") || Processor <- ["arm", "armv7"]],
        Settings = [serve(Root, tar(Arm))],
        [os:putenv(Name, Value) || {Name, Value} <- [{"TARGET_ARCH", "arm"}, {"TARGET_OS", "linux"}, {"TARGET_ABI", "gnueabihf"}]],
        refused(Root, Settings, "for arm-unknown-linux-gnueabihf (which the TARGET_* variables name)"),
        [
            begin
                os:putenv("TARGET_CPU", Cpu),
                ship(Root, Names, tar(Arm)),
                ok = install(Root, Settings),
                ?assertMatch([{"/" ++ Chosen, _}], web:requests()),
                ?assertEqual(Arm, installed(Root)),
                ok = file:del_dir_r(Root ++ "/cache")
            end
         || {Cpu, Names, Chosen} <- [{"cortex_a7", [V6, V7], V7}, {"cortex_a7", [V6], V6}, {"arm1176jzf_s", [V6, V7], V6}]
        ],
        Wrong = ship(Root, [V6], tar(files())),
        refused(Root, [{base_url, web:start(fun(_) -> {200, [], Wrong} end)}], "libtiny.so is not built for arm-unknown-linux-gnueabihf")
    end).

%%% Source or archive

an_option_the_configuration_or_a_variable_forces_a_build() ->
    within(fun(Root) ->
        Settings = [serve(Root, tar(files()))],
        FromSource = fun(More, Project) -> says(element(2, install(Root, More ++ Settings, Project)), "the crate tiny ") end,
        FromSource([{force_build, true}], #{}),
        [FromSource([], #{force_build => Value}) || Value <- [true, [other, tiny]]],
        [os:putenv("ERL_BRIDGE_FORCE_BUILD", Value) andalso FromSource([], #{}) || Value <- ["1", "true", "other,tiny"]],
        ?assertEqual([], web:requests()),
        refused(Root, Settings, #{force_build => tiny}, "takes a boolean or a list of applications"),
        os:putenv("ERL_BRIDGE_FORCE_BUILD", "other"),
        ok = install(Root, [{force_build, false} | Settings], #{force_build => [other]})
    end).

only_a_checkout_with_the_crate_is_built_from_source() ->
    within(fun(Root) ->
        Options = [{precompiled, [{base_url, "http://127.0.0.1"}]}],
        Origin = fun(Fetched) -> erl_bridge_build:source_folder(#{crate => "tiny", app => tiny, root => Root, fetched => Fetched}, Options) end,
        ?assertEqual(prebuilt, Origin(false)),
        save(Root, "native/tiny/Cargo.toml", ""),
        ?assertMatch({{ok, _}, prebuilt}, {Origin(false), Origin(true)}),
        os:putenv("ERL_BRIDGE_FORCE_PRECOMPILED", "tiny"),
        ?assertEqual(prebuilt, Origin(false)),
        os:unsetenv("ERL_BRIDGE_FORCE_PRECOMPILED"),
        save(Root, "hex_metadata.config", ""),
        ?assertEqual(prebuilt, Origin(false))
    end).

a_wrong_option_is_named() ->
    within(fun(Root) ->
        Url = serve(Root, tar(files())),
        refused(Root, [{base_url, nil}], "precompiled needs a base_url"),
        [refused(Root, [{base_url, Bad}], "takes an https or http URL") || Bad <- ["ftp://localhost", "localhost/a", "http://localhost:99999", "http://a b"]],
        refused(Root, [Url, {retries, -1}], "{retries,-1} is no option of precompiled"),
        refused(Root, [Url, {headers, [{"a b", "c"}]}], "is not the name of a header")
    end).

windows_is_refused_in_one_sentence() ->
    ?assertThrow({error, "erl_bridge does not run on Windows: " ++ _}, erl_bridge_cargo:check_system({win32, nt})).
