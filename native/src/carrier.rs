//! Frames between a proxy and its process, in and out of the VM's memory.

use bytes::Bytes;
use erl_bridge::host::Carrier;
use rustler::{Binary, Encoder, LocalPid, NewBinary, NifResult, OwnedEnv, Term};

rustler::atoms! { frame = "$erl_bridge" }

/// A frame up to this size is copied. A larger one is held by reference, so that no scheduler
/// spends time on its size.
const COPY_UP_TO: usize = 16 * 1024;

pub(crate) fn take(term: Term<'_>) -> NifResult<Bytes> {
    let binary = Binary::from_term(term)?;
    if binary.len() <= COPY_UP_TO {
        return Ok(Bytes::copy_from_slice(&binary));
    }
    let env = OwnedEnv::new();
    let bytes = env.run(|env| {
        Binary::from_term(term.in_env(env)).map(|held| std::ptr::from_ref(held.as_slice()))
    })?;
    Ok(Bytes::from_owner(Held { bytes, _env: env }))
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

pub(crate) struct Messages {
    pub(crate) proxy: LocalPid,
    pub(crate) logger: LocalPid,
}

impl Carrier for Messages {
    fn send(&self, frame: Vec<u8>) {
        send(self.proxy, &frame);
    }

    fn log(&self, frame: Vec<u8>) {
        send(self.logger, &frame);
    }
}

fn send(to: LocalPid, bytes: &[u8]) {
    let send = || {
        // This fails only if the receiver is dead, and its monitor is about to say so.
        let _ = OwnedEnv::new().send_and_clear(&to, |env| {
            let mut binary = NewBinary::new(env, bytes.len());
            binary.copy_from_slice(bytes);
            (frame(), Binary::from(binary)).encode(env)
        });
    };
    // A scheduler may only send through the environment of its NIF call, which is not at hand. It
    // gets here when a NIF of the user's own acts for a process, or when a start is refused.
    if rustler::thread::is_scheduler_thread() {
        return std::thread::scope(|scope| {
            drop(std::thread::Builder::new().spawn_scoped(scope, send))
        });
    }
    send();
}
