//! A TCP server that answers each line, a number, with the sum of that connection's numbers.

use std::net::Ipv4Addr;

use erl_bridge::anyhow::Context as _;
use erl_bridge::supervisor::DynamicClient;
use erl_bridge::{Child, Context, DynamicSupervisor, Process, Result, Start, Supervisor};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

const MOST_CONNECTIONS: usize = 100;
const LONGEST_LINE: u64 = 32;

/// The connections come first, so they outlive a restart of the listener.
pub fn tree(port: u16) -> Result<Supervisor> {
    let connections = DynamicSupervisor::new().max_children(MOST_CONNECTIONS);
    Ok(Supervisor::rest_for_one()
        .child(Child::dynamic_supervisor("connections", connections))
        .child(Child::server::<Listener>("listener", port)))
}

pub struct Listener {
    port: u16,
}

/// Accepts connections on loopback.
#[erl_bridge::server]
impl Listener {
    async fn init(port: u16, cx: &mut Context<Self>) -> Result<Self> {
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
        let port = socket.local_addr()?.port();
        cx.spawn(accept(socket, Process::clone(cx)));
        Ok(Self { port })
    }

    /// Returns the port, which the system chooses if the argument is 0.
    pub fn port(&self) -> u16 {
        self.port
    }
}

async fn accept(socket: TcpListener, listener: Process) -> Result<()> {
    let connections = listener.sibling("connections").await?.context("no connections")?;
    let connections = DynamicClient::new(&listener, connections);
    loop {
        let (socket, _) = socket.accept().await?;
        let child = Child::once("connection", Start::process(|_| serve(socket)));
        // A child that is refused is dropped, which closes its socket.
        let _ = connections.start_child(child).await;
    }
}

/// A line that is no number crashes this connection, and no other.
async fn serve(socket: TcpStream) -> Result<()> {
    let mut socket = BufReader::new(socket);
    let mut sum = 0_i64;
    loop {
        let mut line = String::new();
        if (&mut socket).take(LONGEST_LINE).read_line(&mut line).await? == 0 {
            return Ok(());
        }
        let number = line.strip_suffix('\n').context("the line has no end")?.trim().parse()?;
        sum = sum.checked_add(number).context("the sum is too large")?;
        socket.write_all(format!("{sum}\n").as_bytes()).await?;
    }
}
