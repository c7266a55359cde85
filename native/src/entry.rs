//! What the VM finds when it loads the library.
//!
//! This is written out, and not left to `rustler::init!` and `#[rustler::nif]`, for three reasons.
//! Those register each NIF in a constructor, which keeps references to the VM's symbols in the
//! crate's *program* too, so that it does not link. They must expand in the user's crate, making
//! rustler a dependency of theirs. And they give no upgrade hook, so the library module could not
//! be compiled again.

use std::ffi::{CStr, c_int, c_uint, c_void};

use rustler::codegen_runtime::{ResourceRegistration, handle_nif_init_call, inventory};
use rustler::sys::{self, ErlNifEntry, ErlNifEnv, ErlNifFunc, ErlNifTerm};
use rustler::{Env, NifResult, SchedulerFlags, Term};

pub use crate::state::Crate;
use crate::state::{ANCHOR, Anchor, CRATE, contain};
use crate::{binaries, copy, nifs, resources};

type Body<const N: usize> = for<'a> fn(Env<'a>, [Term<'a>; N]) -> NifResult<Term<'a>>;

macro_rules! nif {
    ($name:literal, $arity:literal, $scheduler:ident, $body:path) => {{
        unsafe extern "C" fn function(
            env: *mut ErlNifEnv,
            _: c_int,
            arguments: *const ErlNifTerm,
        ) -> ErlNifTerm {
            // SAFETY: only the VM calls this, and with the arity that is listed beside it.
            unsafe { call::<$arity>(env, arguments, $body) }
        }
        ErlNifFunc {
            name: $name.as_ptr(),
            arity: $arity,
            function,
            flags: SchedulerFlags::$scheduler as c_uint,
        }
    }};
}

/// The body of `nif_init`. `module` ends with a NUL. The VM keeps the entry, so it is leaked.
pub fn describe(module: &'static str, user: Crate) -> *const c_void {
    if CRATE.set(user).is_ok() {
        // SAFETY: this fills rustler's table of the VM's functions. It is the first call, so
        // nothing reads the table yet, and the VM loads one library at a time.
        unsafe { sys::internal_write_symbols() };
    }
    let mut functions = vec![
        nif!(c"erl_bridge_start", 1, DirtyIo, nifs::start),
        nif!(c"erl_bridge_open", 1, Normal, nifs::open),
        nif!(c"erl_bridge_exchange", 1, Normal, nifs::exchange),
        nif!(c"erl_bridge_apply", 4, Normal, nifs::apply),
        nif!(c"erl_bridge_apply_cpu", 4, DirtyCpu, nifs::apply),
        nif!(c"erl_bridge_apply_io", 4, DirtyIo, nifs::apply),
        nif!(c"erl_bridge_decode", 1, Normal, nifs::decode),
        nif!(c"erl_bridge_decode_cpu", 1, DirtyCpu, nifs::decode),
        nif!(c"erl_bridge_resource", 1, Normal, nifs::resource),
    ];
    // The user's own NIFs stay with the library module, which has their stubs.
    let name = match copy::module() {
        Some(name) => Box::leak(name.into_boxed_c_str()),
        None => {
            functions.extend(inventory::iter::<rustler::Nif>().map(rustler::Nif::get_def));
            CStr::from_bytes_until_nul(module.as_bytes()).unwrap_or_default()
        }
    };
    let mut entry = ErlNifEntry::new(name, functions.leak(), load);
    entry.upgrade = Some(upgrade);
    Box::into_raw(Box::new(entry)).cast()
}

/// # Safety
///
/// `raw` is the environment of the running NIF call, and `arguments` points to its `N` terms.
#[inline(always)]
unsafe fn call<const N: usize>(
    raw: *mut ErlNifEnv,
    arguments: *const ErlNifTerm,
    body: Body<N>,
) -> ErlNifTerm {
    // SAFETY: as the caller promises. Neither the environment nor a term outlives this function.
    unsafe {
        let env = Env::new(&raw, raw);
        let arguments = std::array::from_fn(|index| Term::new(env, *arguments.add(index)));
        let result = contain(|| body(env, arguments).ok().map(|result| result.as_c_arg()));
        result.flatten().unwrap_or_else(|| sys::enif_make_badarg(raw))
    }
}

extern "C" fn load(raw: *mut ErlNifEnv, _: *mut *mut c_void, info: ErlNifTerm) -> c_int {
    // SAFETY: the VM passes the environment and the argument of this load, and neither is used
    // after the return.
    let loaded = contain(|| unsafe {
        let env = Env::new_init_env(&raw, raw);
        let users = |load: &_| handle_nif_init_call(*load, env, Term::new(env, info)) == 0;
        // The anchor outlives a purge of the module. The user's resource types end with the module's
        // code, so each load registers them.
        (ANCHOR.get().is_some() || env.register::<Anchor>().is_ok())
            && binaries::open_type(raw)
            && resources::open_type(raw)
            && ResourceRegistration::register_all_collected(env).is_ok()
            && CRATE.get().is_some_and(|user| user.load.iter().all(users))
    });
    (loaded != Some(true)).into()
}

/// The library module has been compiled again. This is the same library, and its processes go on.
extern "C" fn upgrade(
    env: *mut ErlNifEnv,
    private: *mut *mut c_void,
    _: *mut *mut c_void,
    info: ErlNifTerm,
) -> c_int {
    load(env, private, info)
}
