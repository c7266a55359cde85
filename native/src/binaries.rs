//! Large binaries cross the boundary by reference, both ways.

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use bytes::Bytes;
use rustler::sys::{self, ErlNifEnv, ErlNifResourceFlags, ErlNifResourceType};
use rustler::{Binary, Env, OwnedEnv, Term};

use crate::state;

/// Giving more than this back to the system takes too long for a scheduler.
const FREE_UP_TO: usize = 1 << 20;

/// The VM's binary, kept alive for as long as the result is.
pub(crate) fn hold(binary: Term<'_>) -> Option<Bytes> {
    let env = OwnedEnv::new();
    let bytes = env.run(|env| {
        Binary::from_term(binary.in_env(env)).ok().map(|held| ptr::from_ref(held.as_slice()))
    })?;
    Some(Bytes::from_owner(Held { bytes, _env: env }))
}

/// A binary of the VM's, and the environment that keeps it alive.
struct Held {
    bytes: *const [u8],
    _env: OwnedEnv,
}

// SAFETY: the bytes are never written, and an owned environment may be freed from any thread.
unsafe impl Send for Held {}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: a binary's data stays in place until its environment is cleared or freed, and
        // nothing but this value's drop touches that environment.
        unsafe { &*self.bytes }
    }
}

/// The type of the resources that hold a `Bytes`. rustler opens a type once, but one ends with the
/// module's code, so this one is opened by hand at every load.
static TYPE: AtomicPtr<ErlNifResourceType> = AtomicPtr::new(ptr::null_mut());

/// # Safety
///
/// `env` is the environment of a running `load` or `upgrade`.
pub(crate) unsafe fn open_type(env: *mut ErlNifEnv) -> bool {
    use ErlNifResourceFlags::{ERL_NIF_RT_CREATE, ERL_NIF_RT_TAKEOVER};

    [ERL_NIF_RT_TAKEOVER, ERL_NIF_RT_CREATE].into_iter().any(|how| {
        let name = c"erl_bridge_bytes".as_ptr();
        // SAFETY: as the caller promises. The VM copies the name, and takes null for the others.
        let opened = unsafe {
            sys::enif_open_resource_type(
                env,
                ptr::null(),
                name,
                Some(release),
                how,
                ptr::null_mut(),
            )
        };
        if !opened.is_null() {
            TYPE.store(opened.cast_mut(), Ordering::Release);
        }
        !opened.is_null()
    })
}

/// A binary that is these bytes, and keeps them alive.
pub(crate) fn lend(env: Env<'_>, bytes: Bytes) -> Term<'_> {
    let data = bytes.as_ptr();
    let size = bytes.len();
    // SAFETY: a NIF runs only after a load has opened the type, and keeps that load's code alive.
    // The VM aborts rather than return null, and aligns a resource for any pointer. The data stays
    // where it is when its `Bytes` moves, and lives until `release`, which the binary holds off.
    unsafe {
        let resource = sys::enif_alloc_resource(TYPE.load(Ordering::Acquire), size_of::<Bytes>());
        resource.cast::<Bytes>().write(bytes);
        let binary = sys::enif_make_resource_binary(env.as_c_arg(), resource, data.cast(), size);
        sys::enif_release_resource(resource);
        Term::new(env, binary)
    }
}

unsafe extern "C" fn release(_: *mut ErlNifEnv, resource: *mut c_void) {
    // SAFETY: the VM calls this once, for a resource that `lend` has filled.
    let bytes = unsafe { resource.cast::<Bytes>().read() };
    // The bytes may have an owner of the user's, whose `Drop` may panic.
    state::contain(|| match state::host().as_deref() {
        Some(host) if bytes.len() > FREE_UP_TO && bytes.is_unique() => host.discard(bytes),
        _ => drop(bytes),
    });
}
