//! Gives what was sent just before a crash the time to leave.
//!
//! Replies and log lines wait a moment in a queue. If the next callback then aborts or segfaults,
//! its thread is held in the signal handler while the control thread writes them.

#![allow(unsafe_code, reason = "a signal handler can only be written against the C interface")]

use std::ffi::{c_int, c_void};
use std::os::fd::IntoRawFd;
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, mem, ptr};

use tokio::runtime::Handle;

const FATAL: [c_int; 5] = [libc::SIGABRT, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSEGV];
/// How long the control thread is given, once it runs.
const TO_WRITE: Duration = Duration::from_millis(2);
/// How many milliseconds the crash waits at most. The control thread may be what crashed.
const PATIENCE: u32 = 250;

struct Armed {
    alarm: c_int,
    earlier: [libc::sigaction; FATAL.len()],
}

static ARMED: OnceLock<Armed> = OnceLock::new();
static WRITTEN: AtomicBool = AtomicBool::new(false);

pub(super) fn arm(control: &Handle) -> io::Result<()> {
    let (alarm, heard) = UnixStream::pair()?;
    heard.set_nonblocking(true)?;
    let _entered = control.enter();
    let mut heard = tokio::net::UnixStream::from_std(heard)?;
    control.spawn(async move {
        let _ = tokio::io::AsyncReadExt::read_u8(&mut heard).await;
        tokio::time::sleep(TO_WRITE).await;
        WRITTEN.store(true, Ordering::Release);
    });
    // SAFETY: zeros are a valid `sigaction`, and the pointers are to locals. `on_signal` has the
    // signature that `SA_SIGINFO` asks for, and is set only once `ARMED` is.
    unsafe {
        let earlier = FATAL.map(|signal| {
            let mut earlier = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut earlier);
            earlier
        });
        ARMED.get_or_init(|| Armed { alarm: alarm.into_raw_fd(), earlier });
        let mut ours: libc::sigaction = mem::zeroed();
        ours.sa_sigaction = on_signal as *const () as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        for signal in FATAL {
            libc::sigaction(signal, &ours, ptr::null_mut());
        }
    }
    Ok(())
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let Some(Armed { alarm, earlier }) = ARMED.get() else { return };
    // SAFETY: each of these may be called in a signal handler. The kernel passes a valid `info`.
    unsafe {
        libc::write(*alarm, b"!".as_ptr().cast(), 1);
        for _ in (0..PATIENCE).take_while(|_| !WRITTEN.load(Ordering::Acquire)) {
            libc::poll(ptr::null_mut(), 0, 1);
        }
        let was_sent = signal == libc::SIGABRT || !(1..0x10000).contains(&(*info).si_code);
        match FATAL.iter().zip(earlier).find(|(own, _)| **own == signal && !was_sent) {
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
