//! The floor for a port: one thread reads the pipe and runs no server's code, so that supervision
//! could go on, and a worker answers. A packet is a key of eight bytes, and then a number of eight
//! bytes or some orders in the external format.
mod external;

use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::os::fd::FromRawFd;
use std::sync::Mutex;

/// The length and the key.
const HEADER: usize = 12;

fn main() -> std::io::Result<()> {
    // SAFETY: the VM opens these two for a port, and nothing else here uses them.
    let (input, output) = unsafe { (File::from_raw_fd(3), File::from_raw_fd(4)) };
    #[cfg(target_os = "linux")]
    for pipe in [&input, &output] {
        rustix::pipe::fcntl_setpipe_size(pipe, 1 << 20)?;
    }
    let output: &File = Box::leak(Box::new(output));
    let workers = tokio::runtime::Runtime::new()?;
    let mut input = BufReader::new(input);
    let mut start = [0; HEADER + 8];
    while input.read_exact(&mut start).is_ok() {
        let size = 4 + u32::from_be_bytes(*start.first_chunk().unwrap()) as usize;
        if size == start.len() {
            workers.spawn(async move { { output }.write_all(&start) });
            continue;
        }
        let mut packet = start.to_vec();
        packet.resize(size, 0);
        input.read_exact(&mut packet[start.len()..])?;
        workers.spawn(async move { total(packet, output) });
    }
    Ok(())
}

fn total(mut packet: Vec<u8>, mut output: &File) -> std::io::Result<()> {
    /// A pipe keeps only a small write in one piece.
    static WRITING: Mutex<()> = Mutex::new(());

    let mut orders = external::read(&packet[HEADER..]);
    for order in &mut orders {
        order.total = order.lines.iter().map(|line| line.price * f64::from(line.count)).sum();
    }
    packet.truncate(HEADER);
    external::write(&mut packet, &orders);
    let size = packet.len() as u32 - 4;
    packet[..4].copy_from_slice(&size.to_be_bytes());
    let _alone = WRITING.lock();
    output.write_all(&packet)
}
