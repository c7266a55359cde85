//! The port program: a host behind descriptors 3 and 4, which leaves stdin and stdout to the user.
//!
//! Each packet starts with the eight-byte key of its proxy; a key alone says that the proxy has
//! died. Key 0 is the port's owner. This layer uses `host`, `framing` and those below them.

use std::io;
use std::os::fd::{BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use tokio::net::unix::pipe;

use crate::framing::{Frames, WriteQueue};
use crate::host::{self, Board, Host, Vm};
use crate::library::Library;
use crate::process::{Runtime, carrying};
use crate::term::Term;
use crate::term::put::{Text, build};

/// The VM's `{packet, 4}` takes a length as a signed number.
const MAX_BATCH: usize = i32::MAX as usize - 8;
const OWNER: u64 = 0;
/// A frame up to this size is copied, so that keeping it does not keep its packet.
const COPY_UP_TO: usize = 4096;

fn write(write_queue: &WriteQueue, key: u64, encoded: &[u8]) {
    if encoded.len() > MAX_BATCH {
        let stop = ("stop", ("rust_error", [Text("a message to the BEAM is over 2 GiB")]));
        return write(write_queue, key, &build([stop]).to_bytes());
    }
    write_queue.push(|out| {
        out.extend_from_slice(&key.to_be_bytes());
        out.extend_from_slice(encoded);
    });
}

/// The frames of a packet, each after its four-byte length.
pub(crate) fn frames_of(mut packet: Bytes) -> impl Iterator<Item = Term> {
    std::iter::from_fn(move || {
        let size = packet.try_get_u32().ok()? as usize;
        let bytes = packet.get(..size)?;
        let frame = match size <= COPY_UP_TO {
            true => Term::copy_from_vm(bytes),
            false => Term::from_vm(packet.slice(..size)),
        };
        packet.advance(size);
        frame.ok()
    })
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
        let mut packets = Frames::new(pipe::Receiver::from_owned_fd(input)?, usize::MAX);
        let (output, write_queue) =
            (pipe::Sender::from_owned_fd(output)?, Arc::<WriteQueue>::default());
        let for_logs = write_queue.clone();
        let vm = Vm::new(false, move |frame| write(&for_logs, OWNER, &frame));
        write(&write_queue, OWNER, &build(("ready", host::VERSION)).to_bytes());
        vm.take_all_logs();
        let (host, board) = (Host::new(runtime, library), Board::new(vm));
        let read = async {
            while packets.fill().await? {
                while let Some(mut packet) = packets.next()? {
                    match packet.try_get_u64()? {
                        OWNER => frames_of(packet).for_each(|level| board.vm.set_level(&level)),
                        key if packet.is_empty() => drop(board.close(&key)),
                        key => drop(board.deliver(&host, &key, frames_of(packet))),
                    }
                }
            }
            Ok(())
        };
        let pump = board.pump(|| write_queue.room(), |key, batch| write(&write_queue, *key, batch));
        // In this order, what one of them leaves for the next is done in the same poll.
        carrying(async {
            tokio::select! {
                biased;
                () = pump => Ok(()),
                ended = write_queue.drain(output) => ended,
                ended = read => ended,
            }
        })
        .await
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
