//! An established connection: frames in, frames out, and ticks.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncRead;

use super::transport::Socket;
use crate::framing::{Frames, WriteQueue};
use crate::node::proto::tick::{Check, INTENSITY, Ticker};

/// Why a connection ended.
pub(in crate::node) enum End {
    /// The peer closed it, or the network failed.
    Lost(String),
    /// This end closes it, for something that the peer did or failed to do.
    Refused(String),
}

impl From<io::Error> for End {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            // A TLS peer that halts sends no close_notify.
            io::ErrorKind::UnexpectedEof => Self::Lost("the peer closed it".into()),
            _ => Self::Lost(error.to_string()),
        }
    }
}

/// Writes what is in `queue`, and gives `on_frame` each frame that is not a tick, until the
/// connection ends. An error from `on_frame` ends it.
pub(in crate::node) async fn run(
    socket: Box<dyn Socket>,
    queue: &WriteQueue,
    tick_time: Duration,
    max_frame: usize,
    on_frame: impl Fn(Bytes) -> Result<(), String>,
) -> End {
    let (source, sink) = tokio::io::split(socket);
    let ticker = Mutex::new(Ticker::default());
    tokio::select! {
        Err(end) = read(Frames::new(source, max_frame), queue, &ticker, on_frame) => end,
        // Once all is written, reading goes on until the peer closes. Closing with input unread
        // would reset the connection, and lose what was just written.
        Err(error) = queue.drain(sink) => error.into(),
        end = tick(queue, &ticker, tick_time) => end,
    }
}

async fn read(
    mut frames: Frames<impl AsyncRead + Unpin>,
    queue: &WriteQueue,
    ticker: &Mutex<Ticker>,
    on_frame: impl Fn(Bytes) -> Result<(), String>,
) -> Result<(), End> {
    while frames.fill().await? {
        ticker.lock().bytes_received();
        while let Some(frame) = frames.next().map_err(|error| End::Refused(error.to_string()))? {
            if !frame.is_empty() {
                on_frame(frame).map_err(End::Refused)?;
            } else if ticker.lock().tick_received() {
                send_tick(queue);
            }
        }
    }
    Err(io::Error::from(io::ErrorKind::UnexpectedEof).into())
}

async fn tick(queue: &WriteQueue, ticker: &Mutex<Ticker>, tick_time: Duration) -> End {
    loop {
        tokio::time::sleep(tick_time / INTENSITY).await;
        let check = ticker.lock().check();
        match check {
            Check::Tick => send_tick(queue),
            Check::TimedOut => {
                return End::Refused("it has been silent for the whole tick time".into());
            }
        }
    }
}

/// Whatever is waiting serves as a tick, so a peer that does not read cannot pile them up.
fn send_tick(queue: &WriteQueue) {
    if queue.has_room() {
        queue.push(|_| {});
    }
}
