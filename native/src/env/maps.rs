//! Makes the VM's maps, in a way that is safe on each release and each thread.

use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use erl_bridge::host::{Env as _, KEYS_ON_ANY_THREAD, Word};
use rustler::sys::{self, ErlNifSysInfo, ErlNifTerm};
use rustler::thread::is_scheduler_thread;

use super::{In, Owned, array, raw, wrap};

/// The VM keeps up to so many keys in a flat map.
const FLAT: usize = 32;
/// The runtime system of OTP 27.3.4, the oldest that is tested to sort on any thread.
const SORTS_ANYWHERE: [u32; 3] = [15, 2, 7];

/// Gives `None` if a key comes twice.
#[inline]
pub(super) fn make(env: In<'_>, pairs: &[[Word; 2]]) -> Option<Word> {
    if pairs.len() > FLAT {
        let in_one_step = pairs.len() <= KEYS_ON_ANY_THREAD || sorts_large();
        let map = if in_one_step { large(env, pairs) } else { key_by_key(env, pairs) }?;
        // Most releases leave a repeated key out of a map of this size, and do not fail.
        return (env.get_map_size(map)? == pairs.len()).then_some(map);
    }
    let mut keys = [MaybeUninit::uninit(); FLAT];
    let mut values = [MaybeUninit::uninit(); FLAT];
    for (index, &[key, value]) in pairs.iter().enumerate() {
        keys[index].write(raw(key));
        values[index].write(raw(value));
    }
    // SAFETY: the loop has written so many terms.
    unsafe { from_arrays(env, keys.as_ptr().cast(), values.as_ptr().cast(), pairs.len()) }
}

/// Whether the VM can sort more than [`KEYS_ON_ANY_THREAD`] keys on this thread.
pub(super) fn sorts_large() -> bool {
    static ANYWHERE: LazyLock<bool> =
        LazyLock::new(|| erts_version().is_some_and(|version| *version >= SORTS_ANYWHERE[..]));

    *ANYWHERE || is_scheduler_thread()
}

fn erts_version() -> Option<Vec<u32>> {
    let mut info = MaybeUninit::<ErlNifSysInfo>::uninit();
    // SAFETY: the VM is told the size of the struct, and points that field to a constant with a NUL.
    let version = unsafe {
        sys::enif_system_info(info.as_mut_ptr(), size_of::<ErlNifSysInfo>());
        CStr::from_ptr((*info.as_ptr()).erts_version)
    };
    version.to_str().ok()?.split('.').map(|number| number.parse().ok()).collect()
}

/// # Safety
///
/// Both arrays have `size` terms of the environment.
#[inline]
unsafe fn from_arrays(
    env: In<'_>,
    keys: *const ErlNifTerm,
    values: *const ErlNifTerm,
    size: usize,
) -> Option<Word> {
    // SAFETY: as the caller promises.
    unsafe { env.get(|env, map| sys::enif_make_map_from_arrays(env, keys, values, size, map)) }
        .map(wrap)
}

fn large(env: In<'_>, pairs: &[[Word; 2]]) -> Option<Word> {
    let (keys, values): (Vec<_>, Vec<_>) = pairs.iter().map(|&[key, value]| (key, value)).unzip();
    // SAFETY: each vector has a term for each pair.
    unsafe { from_arrays(env, array(&keys), array(&values), pairs.len()) }
}

/// Makes a map without the VM's sort. Each step leaves garbage, so the map grows in an environment of
/// its own, and moves to a new one whenever it has grown by a quarter.
#[cold]
fn key_by_key(env: In<'_>, pairs: &[[Word; 2]]) -> Option<Word> {
    let mut home = Owned::new();
    let mut map = make(home.env(), &[])?;
    let mut next_move = 4096;
    for (size, &[key, value]) in pairs.iter().enumerate() {
        if size == next_move {
            let new = Owned::new();
            // SAFETY: the map's environment lives until the next line.
            map = unsafe { new.env().copy(map) };
            home = new;
            next_move += size / 4;
        }
        let own = home.env();
        // SAFETY: the pair's environment is alive, and its copy is in that of the map.
        map = wrap(unsafe {
            let key = raw(own.copy(key));
            let value = raw(own.copy(value));
            own.get(|own, new| sys::enif_make_map_put(own, raw(map), key, value, new))
        }?);
    }
    // SAFETY: the map's environment is alive.
    Some(unsafe { env.copy(map) })
}
