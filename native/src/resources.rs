//! The resource that a handle's term carries. Rust hears when the VM collects it, and a call in the
//! caller finds the handle through it.

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use erl_bridge::host::PlainHandle;
use rustler::sys::{
    self, ErlNifEnv, ErlNifMonitor, ErlNifPid, ErlNifResourceFlags, ErlNifResourceType,
    ErlNifResourceTypeInit,
};
use rustler::{Encoder, Env, LocalPid, OwnedEnv, Term};

use crate::state;

rustler::atoms! { release = "$erl_bridge_release" }

struct Resource {
    id: u64,
    /// The value is dropped in its server, if it has one.
    server: Option<LocalPid>,
    plain: Option<PlainHandle>,
}

/// Opened at every load, as the type of `binaries` is.
static TYPE: AtomicPtr<ErlNifResourceType> = AtomicPtr::new(ptr::null_mut());

/// # Safety
///
/// `env` is the environment of a running `load` or `upgrade`.
pub(crate) unsafe fn open_type(env: *mut ErlNifEnv) -> bool {
    use ErlNifResourceFlags::{ERL_NIF_RT_CREATE, ERL_NIF_RT_TAKEOVER};

    // SAFETY: the fields are raw pointers and an integer. Which there are depends on rustler's
    // features, which a user's crate can choose, and the VM reads only the first three here.
    let mut callbacks: ErlNifResourceTypeInit = unsafe { std::mem::zeroed() };
    callbacks.dtor = collected as *const _;
    callbacks.down = owner_down as *const _;
    [ERL_NIF_RT_TAKEOVER, ERL_NIF_RT_CREATE].into_iter().any(|how| {
        let name = c"erl_bridge_handle".as_ptr();
        // SAFETY: as the caller promises. The VM copies the name and the callbacks, which have the
        // signatures that it calls them with.
        let opened =
            unsafe { sys::enif_open_resource_type_x(env, name, &callbacks, how, ptr::null_mut()) };
        if !opened.is_null() {
            TYPE.store(opened.cast_mut(), Ordering::Release);
        }
        !opened.is_null()
    })
}

/// A server watches the owners of its handles. With no server, the resource watches the caller.
pub(crate) fn make(env: Env<'_>, id: u64, server: Option<LocalPid>, is_owner: bool) -> Term<'_> {
    // The first use makes the atom, which is for a thread of the VM's to do.
    release();
    // SAFETY: a NIF runs only after a load has opened the type, and keeps that load's code alive.
    // The VM aborts rather than return null, and aligns a resource for any pointer. The type has a
    // down callback, as a monitor needs, and the term keeps the resource once we release it.
    unsafe {
        let resource =
            sys::enif_alloc_resource(TYPE.load(Ordering::Acquire), size_of::<Resource>());
        resource.cast::<Resource>().write(Resource { id, server, plain: PlainHandle::find(id) });
        if is_owner && server.is_none() {
            sys::enif_monitor_process(
                env.as_c_arg(),
                resource,
                env.pid().as_c_arg(),
                ptr::null_mut(),
            );
        }
        let term = sys::enif_make_resource(env.as_c_arg(), resource);
        sys::enif_release_resource(resource);
        Term::new(env, term)
    }
}

/// The handle of this resource, if it is one of this load's and has no server.
#[inline]
pub(crate) fn plain_handle(resource: Term<'_>) -> Option<&PlainHandle> {
    let env = resource.get_env().as_c_arg();
    let kind = TYPE.load(Ordering::Acquire);
    let mut found = ptr::null();
    // SAFETY: the VM finds only a resource of this type, which `make` has filled. Nothing changes
    // that until it is collected, and the term holds that off.
    unsafe {
        let is_found = sys::enif_get_resource(env, resource.as_c_arg(), kind, &mut found) != 0;
        is_found.then(|| (*found.cast::<Resource>()).plain.as_ref())?
    }
}

unsafe extern "C" fn collected(_: *mut ErlNifEnv, resource: *mut c_void) {
    // SAFETY: the VM calls this once, for a resource that `make` has filled.
    let Resource { id, server, plain } = unsafe { resource.cast::<Resource>().read() };
    // A copy that has been retired has closed its handles.
    let Some(host) = state::host() else { return state::contain(|| drop(plain)).unwrap_or(()) };
    match server {
        // A scheduler can send only from a NIF call.
        Some(server) => host.spawn(async move {
            let _ = OwnedEnv::new().send_and_clear(&server, |env| (release(), id).encode(env));
        }),
        None => host.release_handle(id, plain),
    }
}

unsafe extern "C" fn owner_down(
    _: *mut ErlNifEnv,
    resource: *mut c_void,
    _: *const ErlNifPid,
    _: *const ErlNifMonitor,
) {
    // SAFETY: the VM calls this for a resource that `make` has filled, and has not yet freed.
    let id = unsafe { (*resource.cast::<Resource>()).id };
    if let Some(host) = state::host() {
        host.close_handle(id);
    }
}
