//! A reload loads the library again, from a file of its own and into a module of its own.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::mem::MaybeUninit;

/// `erl_bridge_copies` begins the names of both with this.
const PREFIX: &[u8] = b"erl_bridge_copy_";

/// `Dl_info`, which is the same on every system that has `dladdr`.
#[repr(C)]
struct Info {
    file: *const c_char,
    _rest: [*const c_void; 3],
}

unsafe extern "C" {
    fn dladdr(address: *const c_void, info: *mut Info) -> c_int;
}

/// The module that this library is for, if it has been loaded as a copy. The VM gives `nif_init`
/// no argument, so the name is that of the file, up to its first dot.
pub(crate) fn module() -> Option<CString> {
    let mut info = MaybeUninit::<Info>::uninit();
    // SAFETY: the structure is read only if the loader has filled it. The name is the loader's own
    // C string, which lasts as long as this library is loaded.
    let path = unsafe {
        if dladdr(module as *const c_void, info.as_mut_ptr()) == 0 {
            return None;
        }
        CStr::from_ptr(info.assume_init().file.as_ref()?)
    };
    let file = path.to_bytes().rsplit(|byte| *byte == b'/').next()?;
    let name = file.split(|byte| *byte == b'.').next().filter(|name| name.starts_with(PREFIX))?;
    CString::new(name).ok()
}
