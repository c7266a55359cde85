//! The server `system`: what a program can do to its own OS process.

use std::fs::File;
use std::process::{Command, Stdio};
use std::time::Duration;

use erl_bridge::{Atom, Context, Pid, Process, Result, Server};
use serde::Deserialize;

pub(super) struct System;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Call {
    OsPid,
    Exit(i32),
    Segfault,
    Trap,
    HoldWorker(Pid, u64),
    /// Holds a blocking thread for so many milliseconds.
    HoldThread(Pid, u64),
    /// Fills so many bytes, and frees them.
    Allocate(usize),
    /// Starts a process that sleeps. With `true`, it holds the pipe to the VM.
    Spawn(bool),
}

impl Server for System {
    type Arg = ();
    type Call = Call;
    type Reply = u32;

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        Ok(Self)
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<u32> {
        match call {
            Call::OsPid => {}
            Call::Exit(status) => std::process::exit(status),
            Call::Segfault => segfault(),
            Call::Trap => trap(),
            Call::HoldWorker(observer, ms) => super::hold_worker(observer, ms).await?,
            Call::HoldThread(observer, ms) => {
                let process = Process::clone(cx);
                let job = move || {
                    let told = process.send(observer, Atom::from("holding"));
                    std::thread::sleep(Duration::from_millis(ms));
                    told
                };
                cx.blocking(job).await?;
            }
            Call::Allocate(bytes) => drop(std::hint::black_box(vec![1u8; bytes])),
            Call::Spawn(holds_pipe) => {
                let output = if holds_pipe { "/dev/fd/4" } else { "/dev/null" };
                let output = File::options().write(true).open(output)?;
                let mut sleep = Command::new("sleep");
                return Ok(sleep.arg("30").stdout(output).stderr(Stdio::null()).spawn()?.id());
            }
        }
        Ok(std::process::id())
    }
}

#[allow(unsafe_code, reason = "safe code cannot fault")]
fn segfault() {
    // SAFETY: a volatile write may go to memory outside any allocation. Nothing is mapped here, so
    // the process ends, which is the purpose.
    unsafe { std::ptr::without_provenance_mut::<u8>(8).write_volatile(0) }
}

/// What `__builtin_trap` does on aarch64.
#[allow(unsafe_code, reason = "safe code cannot trap")]
fn trap() {
    // SAFETY: either instruction only raises SIGTRAP, which ends the process.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("brk #1");
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("int3");
    }
}
