/* Stands for a library of a later version that has added a NIF, as docs/wire.md has it list them. */
#include <erl_nif.h>

static ERL_NIF_TERM never(ErlNifEnv *env, int count, const ERL_NIF_TERM arguments[]) {
    return enif_make_badarg(env);
}

static ErlNifFunc functions[] = {
    {"erl_bridge_needs_99", 0, never},
    {"erl_bridge_start", 1, never},
    {"erl_bridge_something_new", 1, never},
};

ERL_NIF_INIT(later_native, functions, NULL, NULL, NULL, NULL)
