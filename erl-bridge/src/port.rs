//! The port program: a host behind descriptors 3 and 4, which leaves stdin and stdout to the user.
//!
//! Each frame starts with the eight-byte key of its proxy; a key alone says that the proxy has
//! died. Key 0 is the port's owner. This layer uses `host`, `stream` and those below them.

use std::io;
use std::os::fd::{BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;

use bytes::Buf;
use foldhash::HashMap;
use tokio::net::unix::pipe;

use crate::host::{Carrier, Host, Session};
use crate::library::Library;
use crate::process::Runtime;
use crate::stream::{Frames, Outbox};
use crate::term::put::{self, Text};

/// The VM's `{packet, 4}` takes a length as a signed number.
const MAX_FRAME: usize = i32::MAX as usize - 8;

struct Pipe {
    outbox: Arc<Outbox>,
    key: u64,
}

impl Pipe {
    fn write(&self, key: u64, mut frame: Vec<u8>) {
        if frame.len() > MAX_FRAME {
            frame = Vec::new();
            put::external(
                &mut frame,
                ("stop", ("rust_error", [Text("a message to the BEAM is over 2 GiB")])),
            );
        }
        self.outbox.push(|out| {
            out.extend_from_slice(&key.to_be_bytes());
            out.extend_from_slice(&frame);
        });
    }
}

impl Carrier for Pipe {
    fn send(&self, frame: Vec<u8>) {
        self.write(self.key, frame);
    }

    fn log(&self, frame: Vec<u8>) {
        self.write(0, frame);
    }
}

/// The two pipes to the VM.
pub(crate) struct Pipes([OwnedFd; 2]);

impl Pipes {
    /// Must run before the program opens anything that could be given these numbers.
    pub(crate) fn take() -> io::Result<Self> {
        Ok(Self([take_pipe(3)?, take_pipe(4)?]))
    }

    /// Serves the VM until it closes the port or ends.
    pub(crate) async fn serve(self, runtime: Runtime, library: Library) -> io::Result<()> {
        let [input, output] = self.0;
        let mut frames = Frames::new(pipe::Receiver::from_owned_fd(input)?, usize::MAX);
        let (output, outbox) = (pipe::Sender::from_owned_fd(output)?, Arc::<Outbox>::default());
        let (host, mut sessions) =
            (Host::new(runtime, library), HashMap::<u64, Session>::default());
        let mut ready = Vec::new();
        put::external(&mut ready, "ready");
        Pipe { outbox: outbox.clone(), key: 0 }.send(ready);
        let read = async {
            while frames.fill().await? {
                while let Some(mut frame) = frames.next()? {
                    let key = frame.try_get_u64()?;
                    if frame.is_empty() {
                        sessions.remove(&key);
                    } else if let Some(session) = sessions.get(&key) {
                        session.deliver(frame);
                    } else if let Some(session) =
                        host.open(frame, Pipe { outbox: outbox.clone(), key })
                    {
                        sessions.insert(key, session);
                    }
                }
            }
            Ok(())
        };
        tokio::select! {
            ended = read => ended,
            ended = outbox.drain(output) => ended,
        }
    }
}

#[allow(unsafe_code, reason = "an inherited descriptor is only a number")]
fn take_pipe(number: i32) -> io::Result<OwnedFd> {
    // SAFETY: the borrow is only given to `fstat`, which reports a number that is not open.
    let status = rustix::fs::fstat(unsafe { BorrowedFd::borrow_raw(number) })?;
    if rustix::fs::FileType::from_raw_mode(status.st_mode) != rustix::fs::FileType::Fifo {
        return Err(io::Error::other(format!("descriptor {number} is not a pipe")));
    }
    // SAFETY: it is open, as just seen. The VM passed it to this program for this purpose alone,
    // and `Pipes::take` runs once, so nothing else owns it.
    let pipe = unsafe { OwnedFd::from_raw_fd(number) };
    // A child of ours that held the pipe would keep the VM from seeing our end.
    rustix::io::fcntl_setfd(&pipe, rustix::io::FdFlags::CLOEXEC)?;
    Ok(pipe)
}

/// Ends the program and whatever it has started, without waiting for a stuck thread.
/// The VM makes a port program the leader of its own process group.
pub(crate) fn end_group() {
    use rustix::process::{Signal, getpgrp, getpid, kill_current_process_group};

    if getpgrp() == getpid() {
        let _ = kill_current_process_group(Signal::KILL);
    }
}
