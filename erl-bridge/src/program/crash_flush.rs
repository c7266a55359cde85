//! Has what was sent before a crash written before the program ends.
//!
//! Replies and log lines wait a moment in a queue. If the next callback then aborts, segfaults or
//! calls `exit`, its thread is held while the control thread writes them.

#![allow(unsafe_code, reason = "a signal handler can only be written against the C interface")]

use std::ffi::{c_int, c_void};
use std::os::fd::IntoRawFd;
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::{io, mem, ptr};

use tokio::io::AsyncReadExt;
use tokio::runtime::Handle;

use super::output;
use crate::backlog;

/// A compiler's trap is SIGILL on x86-64, and SIGTRAP on aarch64.
const FATAL: [c_int; 6] =
    [libc::SIGABRT, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSEGV, libc::SIGTRAP];
/// How many milliseconds the control thread may be silent. It may need a lock that the crashed
/// thread holds.
const SILENCE: u32 = 2000;

struct Armed {
    /// A child that has been forked has these handlers too, and no control thread.
    pid: u32,
    alarm: c_int,
    earlier: [libc::sigaction; FATAL.len()],
}

static ARMED: OnceLock<Armed> = OnceLock::new();
static IS_DISARMED: AtomicBool = AtomicBool::new(false);
/// How many flushes have been asked for, and how many of those are done.
static ASKED: AtomicU64 = AtomicU64::new(0);
static DONE: AtomicU64 = AtomicU64::new(0);
static HEARTBEATS: AtomicU64 = AtomicU64::new(0);

pub(super) fn arm(control: &Handle) -> io::Result<()> {
    let (alarm, heard) = UnixStream::pair()?;
    heard.set_nonblocking(true)?;
    let _entered = control.enter();
    control.spawn(flush_when_asked(tokio::net::UnixStream::from_std(heard)?));
    // SAFETY: zeros are a valid `sigaction`, and the pointers are to locals. `on_signal` has the
    // signature that `SA_SIGINFO` asks for, and is set only once `ARMED` is.
    unsafe {
        let earlier = FATAL.map(|signal| {
            let mut earlier = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut earlier);
            earlier
        });
        ARMED.get_or_init(|| Armed {
            pid: std::process::id(),
            alarm: alarm.into_raw_fd(),
            earlier,
        });
        let mut ours: libc::sigaction = mem::zeroed();
        ours.sa_sigaction = on_signal as *const () as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        for signal in FATAL {
            libc::sigaction(signal, &ours, ptr::null_mut());
        }
        libc::atexit(flush);
    }
    Ok(())
}

/// The program is ending in order, and has waited for its peers already.
pub(super) fn disarm() {
    IS_DISARMED.store(true, SeqCst);
}

async fn flush_when_asked(mut alarm: tokio::net::UnixStream) {
    while alarm.read_u8().await.is_ok() {
        let asked = ASKED.load(SeqCst);
        backlog::written(|| {
            HEARTBEATS.fetch_add(1, SeqCst);
            output::is_drained()
        })
        .await;
        DONE.store(asked, SeqCst);
    }
}

/// Holds this thread until the control thread has written what waits. It does only what a signal
/// handler may.
extern "C" fn flush() {
    let Some(armed) = ARMED.get() else { return };
    if armed.pid != std::process::id() || IS_DISARMED.load(SeqCst) {
        return;
    }
    backlog::mark_crashed();
    let own = ASKED.fetch_add(1, SeqCst) + 1;
    // SAFETY: the descriptor is never closed, and the pointer is to one byte.
    unsafe { libc::write(armed.alarm, b"!".as_ptr().cast(), 1) };
    let mut silence = 0;
    while DONE.load(SeqCst) < own && silence < SILENCE {
        let heartbeats = HEARTBEATS.load(SeqCst);
        // SAFETY: with no descriptors, this only sleeps.
        unsafe { libc::poll(ptr::null_mut(), 0, 1) };
        silence = if HEARTBEATS.load(SeqCst) == heartbeats { silence + 1 } else { 0 };
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let Some(Armed { earlier, .. }) = ARMED.get() else { return };
    flush();
    // SAFETY: each of these may be called in a signal handler. The kernel passes a valid `info`.
    unsafe {
        let is_fault = !matches!(signal, libc::SIGABRT | libc::SIGTRAP)
            && (1..0x10000).contains(&(*info).si_code);
        match FATAL.iter().zip(earlier).find(|(own, _)| **own == signal && is_fault) {
            // A fault happens again on return, for the handler that was there before: Rust's own
            // says when it is a stack overflow.
            Some((_, earlier)) => libc::sigaction(signal, earlier, ptr::null_mut()),
            None => {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal)
            }
        };
    }
}
