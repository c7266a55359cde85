//! Frames with a four-byte length on a byte stream: what a port's pipes and a node's sockets share.
//!
//! This layer uses only `backlog`.

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;

use crate::backlog::{self, Unwritten};

const CHUNK: usize = 64 * 1024;
/// The most room that is made for a frame before its bytes have arrived.
const TRUSTED: usize = 4 << 20;

/// Reads frames, as many at a time as have arrived.
pub(crate) struct Frames<R> {
    source: R,
    buffer: BytesMut,
    limit: usize,
}

impl<R: AsyncRead + Unpin> Frames<R> {
    pub(crate) fn new(source: R, limit: usize) -> Self {
        Self { source, buffer: BytesMut::new(), limit }
    }

    /// The next frame that has arrived whole. One over the limit is refused by its header alone.
    pub(crate) fn next(&mut self) -> io::Result<Option<Bytes>> {
        let Some(header) = self.buffer.first_chunk() else { return Ok(None) };
        let size = u32::from_be_bytes(*header) as usize;
        if size > self.limit {
            let problem = format!("a frame of {size} bytes is over the limit of {}", self.limit);
            return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
        }
        if self.buffer.len() - 4 < size {
            return Ok(None);
        }
        self.buffer.advance(4);
        if size > CHUNK {
            // The frame takes the grown buffer with it, so the memory goes when the frame does.
            let frame = self.buffer.split_to(size).freeze();
            self.buffer = BytesMut::from(&self.buffer[..]);
            return Ok(Some(frame));
        }
        // A small frame is copied, so that keeping it does not pin the buffer.
        let frame = Bytes::copy_from_slice(&self.buffer[..size]);
        self.buffer.advance(size);
        Ok(Some(frame))
    }

    pub(crate) fn source(&self) -> &R {
        &self.source
    }

    /// Waits for more bytes; false at the end of the stream. Beyond a few megabytes the buffer grows
    /// with what really arrives, not with what a header announces.
    pub(crate) async fn fill(&mut self) -> io::Result<bool> {
        if self.buffer.capacity() - self.buffer.len() < CHUNK / 4 {
            let size = self.buffer.first_chunk().map_or(0, |header| u32::from_be_bytes(*header));
            let missing = (size as usize).saturating_sub(self.buffer.len());
            self.buffer.reserve(missing.min(TRUSTED) + CHUNK);
        }
        Ok(self.source.read_buf(&mut self.buffer).await? > 0)
    }
}

/// Frames that wait to be written. Those that queue up during one write leave together in the next.
#[derive(Default)]
pub(crate) struct WriteQueue {
    queue: Mutex<Queue>,
    ready: Notify,
    taken: Notify,
}

#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    unwritten: Option<Unwritten>,
    /// `drain` has taken bytes that it has not yet written.
    is_draining: bool,
    closed: bool,
}

impl WriteQueue {
    /// Appends the frame that `write` makes, and returns how many bytes were waiting before it.
    /// `None` means that the frame is too long for its header and was not queued.
    pub(crate) fn push(&self, write: impl FnOnce(&mut Vec<u8>)) -> Option<usize> {
        self.push_or_write(write, |_| 0)
    }

    /// If nothing is ahead of the frame, `try_write` first writes what it can of it, and says how much.
    pub(crate) fn push_or_write(
        &self,
        write: impl FnOnce(&mut Vec<u8>),
        try_write: impl FnOnce(&[u8]) -> usize,
    ) -> Option<usize> {
        let mut queue = self.queue.lock();
        let Queue { bytes, unwritten, is_draining, closed } = &mut *queue;
        if *closed {
            return Some(0);
        }
        let start = bytes.len();
        bytes.extend_from_slice(&[0; 4]);
        write(bytes);
        let Ok(size) = u32::try_from(bytes.len() - start - 4) else {
            bytes.truncate(start);
            return None;
        };
        bytes[start..start + 4].copy_from_slice(&size.to_be_bytes());
        if start == 0 && !*is_draining {
            let written = try_write(bytes);
            bytes.drain(..written);
        }
        if start == 0 && !bytes.is_empty() {
            *unwritten = Some(Unwritten::new());
            drop(queue);
            self.ready.notify_one();
        }
        Some(start)
    }

    /// Whether little is waiting, so that what is added now is not far from being written.
    pub(crate) fn has_room(&self) -> bool {
        let queue = self.queue.lock();
        queue.bytes.len() < CHUNK || queue.closed
    }

    pub(crate) async fn room(&self) {
        while !self.has_room() {
            let taken = self.taken.notified();
            if !self.has_room() {
                taken.await;
            }
        }
    }

    /// Takes no more frames. Those that are waiting are still written.
    pub(crate) fn close(&self) {
        self.queue.lock().closed = true;
        self.taken.notify_waiters();
        self.ready.notify_one();
    }

    /// Takes no more frames, and drops those that are waiting.
    pub(crate) fn discard(&self) {
        *self.queue.lock() = Queue { closed: true, ..Queue::default() };
    }

    /// Writes frames until the queue is closed and empty.
    pub(crate) async fn drain(&self, mut sink: impl AsyncWrite + Unpin) -> io::Result<()> {
        let mut batch = Vec::new();
        loop {
            let (closed, _unwritten) = {
                let mut queue = self.queue.lock();
                std::mem::swap(&mut queue.bytes, &mut batch);
                queue.is_draining = !batch.is_empty();
                (queue.closed, queue.unwritten.take())
            };
            if batch.len() >= CHUNK {
                self.taken.notify_waiters();
            }
            match (batch.is_empty(), closed) {
                (true, true) => return sink.shutdown().await,
                (true, false) => self.ready.notified().await,
                (false, _) => {
                    for piece in batch.chunks(16 * CHUNK) {
                        sink.write_all(piece).await?;
                        backlog::note_progress();
                    }
                    sink.flush().await?;
                    batch.clear();
                    batch.shrink_to(4 * CHUNK);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn read_all(source: impl AsyncRead + Unpin, limit: usize) -> io::Result<Vec<Bytes>> {
        let mut frames = Frames::new(source, limit);
        let mut all = Vec::new();
        while frames.fill().await? {
            while let Some(frame) = frames.next()? {
                all.push(frame);
            }
        }
        Ok(all)
    }

    async fn written(frames: &[Vec<u8>]) -> Vec<u8> {
        let write_queue = WriteQueue::default();
        let mut bytes = Vec::new();
        for frame in frames {
            assert!(write_queue.push(|out| out.extend(frame)).is_some());
        }
        write_queue.close();
        write_queue.drain(&mut bytes).await.unwrap();
        bytes
    }

    #[tokio::test]
    async fn frames_survive_a_split_at_any_byte() {
        let frames = [b"one".to_vec(), Vec::new(), vec![7; 300], b"last".to_vec()];
        let bytes = written(&frames).await;
        for at in 0..bytes.len() {
            let (head, tail) = bytes.split_at(at);
            assert_eq!(read_all(AsyncReadExt::chain(head, tail), 300).await.unwrap(), frames);
        }
    }

    #[tokio::test]
    async fn a_frame_is_written_at_once_only_if_none_is_ahead_of_it() {
        let write_queue = WriteQueue::default();
        let mut bytes = Vec::new();
        for (frame, room) in [(b"one", 7), (b"two", 5), (b"six", 7)] {
            let try_write = |frame: &[u8]| {
                bytes.extend(&frame[..room]);
                room
            };
            write_queue.push_or_write(|out| out.extend(frame), try_write);
        }
        assert_eq!(bytes.len(), 12);
        write_queue.close();
        write_queue.drain(&mut bytes).await.unwrap();
        assert_eq!(read_all(&bytes[..], 3).await.unwrap(), ["one", "two", "six"]);
    }

    #[tokio::test]
    async fn a_large_frame_leaves_its_neighbours_whole() {
        let frames = [b"before".to_vec(), vec![1; 5 * CHUNK], b"after".to_vec()];
        assert_eq!(read_all(&written(&frames).await[..], usize::MAX).await.unwrap(), frames);
    }

    #[tokio::test]
    async fn a_frame_over_the_limit_is_refused_by_its_header() {
        let error = read_all(&[0, 0, 1, 45][..], 300).await.unwrap_err();
        assert_eq!(error.to_string(), "a frame of 301 bytes is over the limit of 300");
    }
}
