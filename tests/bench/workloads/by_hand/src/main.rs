//! The floor for a port: one thread reads the pipe and runs no server's code, so that supervision
//! could go on, and a worker answers. A packet is a key and a number, of eight bytes each.
use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::os::fd::FromRawFd;

fn main() -> std::io::Result<()> {
    // SAFETY: the VM opens these two for a port, and nothing else here uses them.
    let (input, output) = unsafe { (File::from_raw_fd(3), File::from_raw_fd(4)) };
    let output: &File = Box::leak(Box::new(output));
    let workers = tokio::runtime::Runtime::new()?;
    let mut input = BufReader::new(input);
    let mut packet = [0; 20];
    while input.read_exact(&mut packet).is_ok() {
        workers.spawn(async move { { output }.write_all(&packet) });
    }
    Ok(())
}
