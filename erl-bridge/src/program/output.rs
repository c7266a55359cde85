//! Makes printing harmless in a port program.
//!
//! `println!` panics on any error. The program shares its stdout and stderr with the VM, whose shell
//! makes them non-blocking, and whose reader may go away. So a terminal is opened anew, which gives
//! it flags of its own. Anything else but a file is replaced by a pipe, which a thread copies to it.

use std::io::{self, PipeReader, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, OnceLock};
use std::thread;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{FileType, Mode, OFlags, fstat, open};
use rustix::io::Errno;
use rustix::stdio::{dup2_stderr, dup2_stdout};

use crate::backlog::{self, Unwritten};

static PIPES: OnceLock<Vec<Arc<PipeReader>>> = OnceLock::new();

/// A stream that cannot be replaced stays as it is.
pub(super) fn protect() {
    let identity =
        |stream: BorrowedFd<'_>| fstat(stream).ok().map(|file| (file.st_dev, file.st_ino));
    let are_one = identity(io::stdout().as_fd()) == identity(io::stderr().as_fd());
    let mut pipes = Vec::new();
    if let Ok(Some(stdout)) = replacement(io::stdout().as_fd(), &mut pipes) {
        let _ = dup2_stdout(&stdout);
        // Sharing the replacement keeps their lines in order.
        if are_one {
            let _ = dup2_stderr(&stdout);
        }
    }
    if !are_one && let Ok(Some(stderr)) = replacement(io::stderr().as_fd(), &mut pipes) {
        let _ = dup2_stderr(stderr);
    }
    let _ = PIPES.set(pipes);
}

/// Whether nothing waits in the pipes. What has been read from them is [`Unwritten`].
pub(super) fn is_drained() -> bool {
    let is_empty = |pipe| rustix::io::ioctl_fionread(pipe).unwrap_or(0) == 0;
    PIPES.get().is_none_or(|pipes| pipes.iter().all(is_empty))
}

fn replacement(
    stream: BorrowedFd<'_>,
    pipes: &mut Vec<Arc<PipeReader>>,
) -> io::Result<Option<OwnedFd>> {
    if FileType::from_raw_mode(fstat(stream)?.st_mode) == FileType::RegularFile {
        return Ok(None);
    }
    if let Ok(name) = rustix::termios::ttyname(stream, Vec::new())
        && let Ok(terminal) = open(name, OFlags::WRONLY | OFlags::NOCTTY, Mode::empty())
    {
        return Ok(Some(terminal));
    }
    let original = stream.try_clone_to_owned()?;
    let (reader, writer) = io::pipe()?;
    let reader = Arc::new(reader);
    let own = reader.clone();
    thread::Builder::new().name("erl-bridge-out".into()).spawn(move || copy(&own, &original))?;
    pipes.push(reader);
    Ok(Some(writer.into()))
}

fn copy(mut from: &PipeReader, to: &OwnedFd) {
    let mut buffer = [0; 16 * 1024];
    loop {
        wait(from, PollFlags::IN);
        let _unwritten = Unwritten::new();
        match from.read(&mut buffer) {
            Ok(0) => return,
            Ok(size) => write_or_drop(to, &buffer[..size]),
            Err(_) => {}
        }
    }
}

fn write_or_drop(to: &OwnedFd, mut bytes: &[u8]) {
    while !bytes.is_empty() {
        match rustix::io::write(to, bytes) {
            Ok(written @ 1..) => {
                bytes = &bytes[written..];
                backlog::note_progress();
            }
            Err(Errno::AGAIN | Errno::INTR) => wait(to, PollFlags::OUT),
            _ => return,
        }
    }
}

fn wait(stream: impl AsFd, event: PollFlags) {
    while poll(&mut [PollFd::new(&stream, event)], None) == Err(Errno::INTR) {}
}
