//! The dispositions of the operating system's signals. Each is changed only from what a program
//! inherits, and never from a handler that somebody has chosen.

#![allow(unsafe_code, reason = "a disposition can only be read and set through the C interface")]

use std::ffi::c_int;
use std::time::Duration;
use std::{mem, ptr};

use rustix::process::{Pid, WaitOptions, waitpid};

use super::Host;

/// Gives `signal` the disposition `new` if it has `old`, and returns whether it had.
fn replace(signal: c_int, old: libc::sighandler_t, new: libc::sighandler_t) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and the pointers are to locals. This file passes only
    // the default or a handler that does nothing.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        if libc::sigaction(signal, ptr::null(), &mut action) != 0 || action.sa_sigaction != old {
            return false;
        }
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = new;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(signal, &action, ptr::null_mut()) == 0
    }
}

/// Has the program live through SIGTERM, SIGINT and SIGHUP. The commands that it runs would inherit
/// an ignored signal, but they do not inherit a handler.
pub(crate) fn sit_through_stop_signals() {
    extern "C" fn do_nothing(_: c_int) {}

    for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGHUP] {
        replace(signal, libc::SIG_DFL, do_nothing as *const () as usize);
    }
}

/// While SIGCHLD is ignored, the system discards the status of every child. Returns whether it was.
pub(crate) fn keep_child_statuses() -> bool {
    replace(libc::SIGCHLD, libc::SIG_IGN, libc::SIG_DFL)
}

impl Host {
    /// Lets code in the VM wait for the commands that it runs.
    ///
    /// The VM ignores SIGCHLD so that, as a container's first process, it leaves no orphan a zombie.
    /// There the host reaps them in its place.
    pub fn reset_sigchld(&self) {
        if keep_child_statuses() && std::process::id() == 1 {
            self.spawn(async {
                loop {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                    reap_orphans();
                }
            });
        }
    }
}

/// Linux gives an orphan to the main thread, on which no Rust code runs a command.
fn reap_orphans() {
    let children = std::fs::read_to_string("/proc/self/task/1/children").unwrap_or_default();
    for child in children.split_whitespace() {
        if let Some(child) = child.parse().ok().and_then(Pid::from_raw) {
            let _ = waitpid(Some(child), WaitOptions::NOHANG);
        }
    }
}
