//! Frames between a proxy and its process, in and out of the VM's memory.

use std::ffi::CStr;
use std::ptr;

use erl_bridge::host::{self, Batch, Env as _, Frame, Outbox, Plain, SendReply, Transport, Word};
use rustler::sys::{self, ErlNifPid};
use rustler::thread::is_scheduler_thread;
use rustler::{Encoder, LocalPid, OwnedEnv};

use crate::env::{In, raw, wrap};
use crate::state;
use crate::terms::{self, Visit};

rustler::atoms! { again, wake = "$erl_bridge", erl_bridge_log, stop, badarg }

/// Up to this size a frame is copied. A larger one is held by reference, so that no scheduler spends
/// time on its size.
const COPY_UP_TO: usize = 4096;
/// More than `erl_bridge_plain` lets through. It bounds the time whoever calls the NIF.
const PLAIN_PIECES: usize = 128;

pub(crate) fn atom(atom: rustler::Atom) -> Word {
    wrap(atom.as_c_arg())
}

/// Takes `{Key, Pid, Request}`, `{message, Message}` or `{Cast}` with a plain term in it, a call with
/// any request and a fourth element, or any frame encoded. The request of an inline process stays
/// where it lies.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn frame(visit: &Visit<'_>, frame: Word, is_inline: bool) -> Option<Frame> {
    let env = visit.env();
    let plain = |term| host::encode_nameless(&env, term, PLAIN_PIECES);
    let (key, pid, request) = match env.get_tuple(frame) {
        Some(&[cast]) => return plain(cast).map(Frame::Cast),
        Some(&[_, message]) => return plain(message).map(Frame::Message),
        Some(&[key, pid, request]) if !is_inline => (key, pid, plain(request)?),
        Some(&[key, pid, request] | &[key, pid, request, _]) => (key, pid, visit.request(request)),
        _ => return encoded(env, frame).map(Frame::Whole),
    };
    let key = self::key(env, key)?;
    Some(match local_pid(env, pid) {
        Some(pid) => Frame::Call(key, pid, request),
        None => Frame::RemoteCall(key, host::encode_whole(&env, pid)?.pid()?, request),
    })
}

#[inline]
pub(crate) fn key(env: In<'_>, key: Word) -> Option<u64> {
    env.get_integer(key)?.try_into().ok()
}

#[inline]
pub(crate) fn local_pid(env: In<'_>, word: Word) -> Option<host::LocalPid> {
    env.is_local_pid(word).then_some(host::LocalPid { word, number: number_of })
}

/// The number in a local pid's encoding. It is read from the pid's text, since only a scheduler may
/// encode one.
fn number_of(pid: Word) -> Option<u64> {
    let mut text = [0u8; 64];
    // SAFETY: the VM is told the buffer's size, and a local pid belongs to no environment.
    unsafe {
        sys::get_enif_snprintf()(text.as_mut_ptr().cast(), text.len(), c"%T".as_ptr(), pid.0)
    };
    let text = CStr::from_bytes_until_nul(&text).ok()?.to_str().ok()?;
    let (id, serial) = text.strip_prefix("<0.")?.strip_suffix('>')?.split_once('.')?;
    Some(serial.parse::<u64>().ok()? << 32 | id.parse::<u64>().ok()?)
}

/// Takes the output of `term_to_binary` or of `term_to_iovec`.
#[inline(never)]
pub(crate) fn encoded(env: In<'_>, encoded: Word) -> Option<erl_bridge::Term> {
    let segment = |term| env.contents(term);
    match env.get_binary(encoded) {
        Some(bytes) if bytes.len() <= COPY_UP_TO => host::copy_frame(bytes),
        Some(_) => host::join_frame(vec![segment(encoded)?]),
        None => host::join_frame(elements(env, encoded).map(segment).collect::<Option<_>>()?),
    }
}

pub(crate) fn elements(env: In<'_>, mut list: Word) -> impl Iterator<Item = Word> {
    std::iter::from_fn(move || {
        let (head, tail) = env.get_cons(list)?;
        list = tail;
        Some(head)
    })
}

/// `Bytes`, `{Bytes, Binaries}` or a list of frames.
pub(crate) fn batch(env: In<'_>, batch: Batch<'_>) -> Word {
    match batch {
        Batch::Borrowed(bytes) => env.binary(bytes),
        Batch::Owned(bytes, large) => {
            let large: Vec<_> = large.into_iter().map(|bytes| env.shared_binary(bytes)).collect();
            env.tuple(&[env.shared_binary(bytes.into()), env.list(&large)])
        }
        Batch::Reply(key, made) => env.list(&[reply(env, key, terms::take_reply(env, &made))]),
    }
}

/// `{Key, Reply}`. If the VM has refused the reply, the proxy fails as it would in `binary_to_term`.
#[inline]
pub(crate) fn reply(env: In<'_>, key: u64, reply: Option<Word>) -> Word {
    match reply {
        Some(reply) => env.tuple(&[env.integer(key as i64), reply]),
        None => env.tuple(&[atom(stop()), atom(badarg())]),
    }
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

/// The way to a proxy of this VM.
pub(crate) struct Proxy(pub(crate) LocalPid);

impl Transport for Proxy {
    fn notify(&self, _: Option<&Outbox>) {
        let proxy = self.0;
        off_scheduler(move || {
            let message = wake().as_c_arg();
            // SAFETY: this is no scheduler, so there is no calling environment, and an atom belongs
            // to none. It fails only if the proxy is dead, and its monitor is about to say so.
            unsafe { sys::enif_send(ptr::null_mut(), proxy.as_c_arg(), ptr::null_mut(), message) };
        });
    }

    fn sender(&self) -> Option<&dyn SendReply> {
        (!is_scheduler_thread()).then_some(self)
    }

    fn is_alive(&self) -> Option<bool> {
        terms::with_visit(|visit| {
            // SAFETY: the environment is that of this thread's NIF call.
            Some(unsafe { sys::enif_is_process_alive(visit?.env().raw(), self.0.as_c_arg()) } != 0)
        })
    }
}

impl SendReply for Proxy {
    fn send(&self, key: u64, made: Plain) {
        let (own, made) = terms::into_owned(made);
        let message = own.env().tuple(&[atom(wake()), reply(own.env(), key, made)]);
        // SAFETY: `sender` lends this to no scheduler, so there is no calling environment. The message
        // is all that its own is used for before that is cleared.
        unsafe {
            sys::enif_send(ptr::null_mut(), self.0.as_c_arg(), own.env().raw(), raw(message))
        };
    }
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
            let _ = OwnedEnv::new().send_and_clear(&logger, |env| {
                (wake(), In::from(env).term(In::from(env).binary(&frame))).encode(env)
            });
        }
    });
}
