//! The port program: a host behind descriptors 3 and 4, which leaves stdin and stdout to the user.
//!
//! Each packet starts with the eight-byte key of its proxy; a key alone says that the proxy has
//! died. Key 0 is the port's owner. This layer uses `host`, `framing` and those below them.

mod capacity;
mod stragglers;

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{FromRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::{Buf, Bytes};
use rustix::process::Signal;
use tokio::net::unix::pipe;
use tokio::sync::SetOnce;

use self::capacity::Capacity;
use self::stragglers::Stragglers;
use crate::backlog;
use crate::framing::{Frames, WriteQueue};
use crate::host::{self, Host, SessionTable, Vm};
use crate::term::Term;
use crate::term::put::{Text, build};

/// How long states have to be dropped when the VM has gone and sent no `stop`.
const AFTER_THE_VM: Duration = Duration::from_secs(1);
/// The VM's `{packet, 4}` takes a length as a signed number.
const MAX_BATCH: usize = i32::MAX as usize - 8;
const OWNER: u64 = 0;
/// The key under which the program says why it kills itself.
const CAUSE: u64 = u64::MAX;
/// The key of a packet from the VM that holds the packets of several proxies.
const SEVERAL: u64 = u64::MAX;
/// How long the cause, and the frames before it, may take to be written.
const BEFORE_THE_KILL: Duration = Duration::from_secs(1);
/// A frame up to this size is copied, so that keeping it does not keep its packet.
const COPY_UP_TO: usize = 4096;

/// The way to the VM.
struct Output {
    queue: WriteQueue,
    /// A second descriptor of the pipe that the queue is drained into.
    pipe: OwnedFd,
    capacity: Capacity,
}

impl Output {
    /// Leaves the packet to the control thread.
    fn write(&self, key: u64, encoded: &[u8]) {
        self.push(key, encoded, |_| 0);
    }

    /// Writes on this thread as much of the packet as the pipe takes, if none is ahead of it.
    fn write_at_once(&self, key: u64, encoded: &[u8]) {
        self.push(key, encoded, |bytes| rustix::io::write(&self.pipe, bytes).unwrap_or(0));
    }

    fn push(&self, key: u64, encoded: &[u8], try_write: impl FnOnce(&[u8]) -> usize) {
        if encoded.len() > MAX_BATCH {
            let stop = ("stop", ("rust_error", [Text("a message to the BEAM is over 2 GiB")]));
            return self.write(key, &build([stop]).to_bytes());
        }
        self.capacity.note(&self.pipe, encoded.len());
        let packet = |out: &mut Vec<u8>| {
            out.extend_from_slice(&key.to_be_bytes());
            out.extend_from_slice(encoded);
        };
        self.queue.push_or_write(packet, try_write);
    }
}

/// The frames of a packet, each after its four-byte length.
pub(crate) fn frames_of(mut packet: Bytes) -> impl Iterator<Item = Term> {
    std::iter::from_fn(move || {
        let size = packet.try_get_u32().ok()? as usize;
        let bytes = packet.get(..size)?;
        let frame = if size <= COPY_UP_TO {
            Term::copy_from_vm(bytes)
        } else {
            Term::from_vm(packet.slice(..size))
        };
        packet.advance(size);
        frame.ok()
    })
}

/// The packets within one, each after its key and its four-byte length.
fn packets_of(mut several: Bytes) -> impl Iterator<Item = (u64, Bytes)> {
    std::iter::from_fn(move || {
        let key = several.try_get_u64().ok()?;
        let size = several.try_get_u32().ok()? as usize;
        (size <= several.len()).then(|| (key, several.split_to(size)))
    })
}

/// The two pipes to the VM.
pub(crate) struct Pipes([OwnedFd; 2]);

impl Pipes {
    /// Must run before the program opens anything that could be given these numbers.
    pub(crate) fn take() -> io::Result<Self> {
        static TAKEN: AtomicBool = AtomicBool::new(false);

        if TAKEN.swap(true, Ordering::Relaxed) {
            return Err(io::Error::other("they have been taken before"));
        }
        #[allow(unsafe_code, reason = "an inherited descriptor is only a number")]
        // SAFETY: the VM passed them to this program for this purpose alone, and this runs once.
        unsafe {
            Ok(Self([take_pipe(3)?, take_pipe(4)?]))
        }
    }

    /// Tells the VM, in place of the greeting, why the program cannot serve it.
    pub(crate) fn refuse(self, why: &str) -> io::Result<()> {
        let [_, output] = self.0;
        let frame = build(("error", Text(why))).to_bytes();
        let size = (size_of_val(&OWNER) + frame.len()) as u32;
        File::from(output)
            .write_all(&[&size.to_be_bytes()[..], &OWNER.to_be_bytes(), &frame].concat())
    }

    /// Serves the VM until it says to stop, closes the port or ends.
    pub(crate) async fn serve(self, host: Host) -> io::Result<()> {
        let [input, output] = self.0;
        let mut packets = Frames::new(pipe::Receiver::from_owned_fd(input)?, usize::MAX);
        let pipe = output.try_clone()?;
        // This makes both descriptors non-blocking.
        let sender = pipe::Sender::from_owned_fd(output)?;
        let output =
            Arc::new(Output { queue: WriteQueue::default(), pipe, capacity: Capacity::new() });
        let for_logs = output.clone();
        let vm = Vm::new(false, move |frame| for_logs.write(OWNER, &frame));
        output.write(OWNER, &build(("ready", host::VERSION)).to_bytes());
        vm.take_all_logs();
        let for_replies = output.clone();
        let write_at_once = move |key: &u64, batch: &[u8]| for_replies.write_at_once(*key, batch);
        let sessions = SessionTable::new(vm, Some(Box::new(write_at_once)));
        let stop_time = SetOnce::new();
        let stragglers = Stragglers::default();
        let read = async {
            let input_capacity = Capacity::new();
            while packets.fill().await? {
                while let Some(mut packet) = packets.next()? {
                    input_capacity.note(packets.source(), packet.len());
                    match packet.try_get_u64()? {
                        OWNER => frames_of(packet)
                            .for_each(|frame| obey(&frame, &sessions.vm, &stop_time, &stragglers)),
                        SEVERAL => packets_of(packet).for_each(|(key, packet)| {
                            sessions.deliver(&host, &key, frames_of(packet));
                        }),
                        key if packet.is_empty() => {
                            stragglers.watch(|| sessions.process(&key));
                            sessions.close(&key);
                        }
                        key => drop(sessions.deliver(&host, &key, frames_of(packet))),
                    }
                }
            }
            Ok(())
        };
        let pump = sessions.pump(|| output.queue.room(), |key, batch| output.write(*key, batch));
        let stop = async {
            let limit = *stop_time.wait().await;
            host.shut_down(sessions.placed(), limit).await;
            backlog::written(|| true).await;
        };
        let kill = async {
            output.write(CAUSE, &stragglers.first_stuck().await.to_bytes());
            let _ = tokio::time::timeout(BEFORE_THE_KILL, backlog::written(|| true)).await;
            // `exit` would run handlers, which may need a lock that the stuck code holds.
            Ok(rustix::process::kill_process(rustix::process::getpid(), Signal::KILL)?)
        };
        // In this order, what one of them leaves for the next is done in the same poll.
        let ended = tokio::select! {
            biased;
            () = pump => Ok(()),
            ended = output.queue.drain(sender) => ended,
            ended = read => ended,
            ended = kill => ended,
            () = stop => return Ok(()),
        };
        output.queue.discard();
        drop(sessions);
        host.shut_down(Vec::new(), AFTER_THE_VM).await;
        ended
    }
}

/// Takes a frame from the port's owner.
fn obey(frame: &Term, vm: &Vm, stop_time: &SetOnce<Duration>, stragglers: &Stragglers) {
    let time = |tag| frame.tagged(tag).and_then(|[ms]| ms.natural()).map(Duration::from_millis);
    if let Some(limit) = time("stop") {
        drop(stop_time.set(limit));
    } else if let Some(limit) = time("kill_timeout") {
        stragglers.allow(limit);
    } else {
        vm.set_level(frame);
    }
}

/// # Safety
///
/// If `number` is an open pipe, nothing else owns it.
#[allow(unsafe_code, reason = "an inherited descriptor is only a number")]
unsafe fn take_pipe(number: i32) -> io::Result<OwnedFd> {
    // SAFETY: zeros are a valid `stat`, and `fstat` takes any number. The descriptor is only owned
    // once it is known to be an open pipe, and the caller promises the rest.
    let pipe = unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        if libc::fstat(number, &mut status) != 0 {
            return Err(io::Error::last_os_error());
        }
        if status.st_mode & libc::S_IFMT != libc::S_IFIFO {
            return Err(io::Error::other(format!("descriptor {number} is not a pipe")));
        }
        OwnedFd::from_raw_fd(number)
    };
    // A child of ours that held the pipe would keep the VM from seeing our end.
    rustix::io::fcntl_setfd(&pipe, rustix::io::FdFlags::CLOEXEC)?;
    Ok(pipe)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_within_one_end_before_one_that_is_cut_short() {
        let packet = |key: u64| [&key.to_be_bytes()[..], &[0, 0, 0, 2, 7, 8]].concat();
        let several = [packet(1), packet(2)].concat();
        for size in 0..=several.len() {
            let found: Vec<_> = packets_of(Bytes::copy_from_slice(&several[..size])).collect();
            let whole = (1..=size as u64 / 14).map(|key| (key, Bytes::from_static(&[7, 8])));
            assert_eq!(found, Vec::from_iter(whole));
        }
    }
}
