//! Frames between a proxy and its process, in and out of the VM's memory.

use std::ptr;

use bytes::Bytes;
use erl_bridge::host::{self, Batch, Frame, Maker};
use rustler::sys::{self, ErlNifPid};
use rustler::thread::is_scheduler_thread;
use rustler::{Binary, Encoder, Env, LocalPid, OwnedEnv, Term};

use crate::maker::In;
use crate::{binaries, state, terms};

rustler::atoms! { again, wake = "$erl_bridge", erl_bridge_log }

/// Up to this size bytes are copied. More are held by reference, so that no scheduler spends time
/// on their number.
const COPY_UP_TO: usize = 4096;

/// Takes `{Key, Pid, Request}` or `{message, Message}` with a plain term in it, or any frame encoded.
pub(crate) fn frame(
    frame: Term<'_>,
) -> Option<Frame<impl Fn() -> Option<erl_bridge::Term> + use<>>> {
    let Some(mut parts) = terms::elements(frame) else { return encoded(frame).map(Frame::Whole) };
    match (parts.next()?, parts.next()?, parts.next()) {
        (key, pid, Some(request)) => {
            let key = key.decode().ok()?;
            let request = terms::read(request)?;
            let Ok(pid) = pid.decode::<LocalPid>() else {
                let pid = host::copy_frame(&pid.to_binary())?.decode().ok()?;
                return Some(Frame::RemoteCall(key, pid, request));
            };
            // Few servers ask who is calling, so the pid is encoded only then.
            let encode =
                move || host::copy_frame(&OwnedEnv::new().run(|env| pid.encode(env).to_binary()));
            Some(Frame::Call(key, encode, request))
        }
        (_, message, None) => terms::read(message).map(Frame::Message),
    }
}

/// Takes the output of `term_to_binary` or of `term_to_iovec`.
pub(crate) fn encoded(encoded: Term<'_>) -> Option<erl_bridge::Term> {
    let segment = |term| {
        let binary = Binary::from_term(term).ok()?;
        let is_small = binary.len() <= COPY_UP_TO;
        if is_small { Some(Bytes::copy_from_slice(&binary)) } else { binaries::hold(term) }
    };
    match Binary::from_term(encoded) {
        Ok(binary) if binary.len() <= COPY_UP_TO => host::copy_frame(&binary),
        Ok(_) => host::join_frame(vec![segment(encoded)?]),
        Err(_) => host::join_frame(
            encoded.into_list_iterator().ok()?.map(segment).collect::<Option<_>>()?,
        ),
    }
}

/// `Bytes`, or `{Bytes, Binaries}`.
pub(crate) fn batch<'a>(env: Env<'a>, batch: Batch<'_>) -> Term<'a> {
    match batch {
        Batch::Borrowed(bytes) => binary(env, bytes),
        Batch::Owned(bytes, large) => {
            let large: Vec<_> = large.into_iter().map(|bytes| binaries::lend(env, bytes)).collect();
            (binaries::lend(env, bytes.into()), large).encode(env)
        }
    }
}

fn binary<'a>(env: Env<'a>, bytes: &[u8]) -> Term<'a> {
    In(env).term(In(env).binary(bytes))
}

/// A scheduler may only send through the environment of its NIF call, which is not at hand when
/// one process acts for another. The frames keep their order whoever notifies.
fn off_scheduler(send: impl FnOnce() + Send + 'static) {
    if !is_scheduler_thread() {
        send();
    } else if let Some(host) = state::host() {
        host.spawn(async { send() });
    }
}

/// Tells a proxy to come for its frames.
pub(crate) fn notify(proxy: LocalPid) {
    off_scheduler(move || {
        // SAFETY: this is no scheduler, so there is no calling environment, and an atom belongs to
        // none. It fails only if the proxy is dead, and its monitor is about to say so.
        unsafe {
            sys::enif_send(ptr::null_mut(), proxy.as_c_arg(), ptr::null_mut(), wake().as_c_arg())
        };
    });
}

/// Sends a log frame to the `erl_bridge` application, if that is running.
pub(crate) fn log(frame: Vec<u8>) {
    off_scheduler(move || {
        let mut pid = std::mem::MaybeUninit::<ErlNifPid>::uninit();
        // SAFETY: this is no scheduler, so there is no calling environment. The pid is read only
        // if the call has written it.
        let logger = unsafe {
            let found = sys::enif_whereis_pid(
                ptr::null_mut(),
                erl_bridge_log().as_c_arg(),
                pid.as_mut_ptr(),
            );
            (found != 0).then(|| LocalPid::from_c_arg(pid.assume_init()))
        };
        if let Some(logger) = logger {
            let _ = OwnedEnv::new()
                .send_and_clear(&logger, |env| (wake(), binary(env, &frame)).encode(env));
        }
    });
}
