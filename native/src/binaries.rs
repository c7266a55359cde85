//! The binaries whose bytes are Rust's, so that a large one is not copied.

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use bytes::Bytes;
use rustler::sys::{self, ErlNifEnv, ErlNifResourceFlags, ErlNifResourceType, ErlNifTerm};

use crate::state;

/// Giving more than this back to the system takes too long for a scheduler.
const FREE_UP_TO: usize = 1 << 20;

/// The type of the resources that hold a `Bytes`. rustler opens a type once, but one ends with the
/// module's code, so this one is opened by hand at every load.
static OPENED: AtomicPtr<ErlNifResourceType> = AtomicPtr::new(ptr::null_mut());
/// The same type once it has been [kept](keep_type).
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
            OPENED.store(opened.cast_mut(), Ordering::Release);
        }
        !opened.is_null()
    })
}

/// Makes a resource that is never released, so that a worker can use the type even while the module
/// is purged. A NIF must call this before any binary is lent, since a load may make no resource.
pub(crate) fn keep_type(_: rustler::Env<'_>) {
    let opened = OPENED.load(Ordering::Acquire);
    if TYPE.load(Ordering::Acquire) != opened {
        // SAFETY: a NIF runs only after a load has opened the type, and keeps that load's code alive.
        unsafe { make(opened, Bytes::new()) };
        TYPE.store(opened, Ordering::Release);
    }
}

/// # Safety
///
/// The type is alive.
unsafe fn make(kind: *const ErlNifResourceType, bytes: Bytes) -> *mut c_void {
    // SAFETY: the VM aborts rather than return null, and aligns a resource for any pointer.
    unsafe {
        let resource = sys::enif_alloc_resource(kind, size_of::<Bytes>());
        resource.cast::<Bytes>().write(bytes);
        resource
    }
}

/// A binary that is these bytes, and keeps them alive.
///
/// # Safety
///
/// This thread may use the environment.
pub(crate) unsafe fn lend(env: *mut ErlNifEnv, bytes: Bytes) -> ErlNifTerm {
    let data = bytes.as_ptr();
    let size = bytes.len();
    // SAFETY: the bytes come from a host, and the type is kept before one starts. The data stays
    // where it is when its `Bytes` moves, and lives until `release`, which the binary holds off.
    unsafe {
        let resource = make(TYPE.load(Ordering::Acquire), bytes);
        let binary = sys::enif_make_resource_binary(env, resource, data.cast(), size);
        sys::enif_release_resource(resource);
        binary
    }
}

unsafe extern "C" fn release(_: *mut ErlNifEnv, resource: *mut c_void) {
    // SAFETY: the VM calls this once, for a resource that `make` has filled.
    let bytes = unsafe { resource.cast::<Bytes>().read() };
    // The bytes may have an owner of the user's, whose `Drop` may panic.
    state::contain(|| match state::host().as_deref() {
        Some(host) if bytes.len() > FREE_UP_TO && bytes.is_unique() => host.discard(bytes),
        _ => drop(bytes),
    });
}
