//! The program's command line.

use std::ffi::OsString;
use std::fmt::Display;
use std::net::IpAddr;
use std::num::{NonZeroU16, NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use lexopt::prelude::*;

use crate::node::{Builder, Cookie, Node, NodeError};
use crate::term::Atom;

pub(super) fn help(program: &str) -> String {
    format!(
        "\
Usage: {program} node --name NAME [OPTION]...
Joins an Erlang cluster as a hidden node.

  --name NAME           name@host, or a bare name for this machine's short host name
  --connect NODE        stay connected to NODE; may be given several times
  --bind ADDRESS        listen here, and not on the address of the node's host name
  --port PORT           listen on this port, and not on any free one
  --no-epmd             use no EPMD, and take every node to listen on --port
  --cookie-file FILE    read the cookie here, and not from ERL_BRIDGE_COOKIE, RELEASE_COOKIE or
                        ~/.erlang.cookie
  --tick-time SECONDS   the cluster's net_ticktime (60)
  --setup-time SECONDS  how long a connection may take to set up (7)
  --max-frame BYTES     disconnect a peer that announces a longer frame (1073741824)
  --max-queued BYTES    disconnect a peer for which more waits to be written (536870912)
  --tls-ca FILE, --tls-cert FILE, --tls-key FILE
                        speak TLS with these PEM files (needs erl-bridge's feature `tls`)
  -h, --help            print this
  -V, --version         print the version

SIGTERM and SIGINT shut it down in order. ERL_EPMD_PORT gives the port of EPMD.
ERL_BRIDGE_LOG is what to log on stderr: off, error, warn, info (the default), debug or trace.
The BEAM runs `{program} port` by itself, for the placement `port`.
"
    )
}

pub(super) fn program_name() -> String {
    let path = std::env::args_os().next().unwrap_or_default();
    Path::new(&path)
        .file_name()
        .map_or("program".into(), |name| name.to_string_lossy().into_owned())
}

pub(super) enum Command {
    Help,
    Version,
    Port,
    Node(Box<NodeOptions>),
}

#[derive(Default)]
pub(super) struct NodeOptions {
    name: Option<String>,
    connect: Vec<Atom>,
    bind: Option<IpAddr>,
    port: Option<NonZeroU16>,
    no_epmd: bool,
    cookie_file: Option<PathBuf>,
    tick_time: Option<NonZeroU64>,
    setup_time: Option<NonZeroU64>,
    max_frame: Option<NonZeroUsize>,
    max_queued: Option<NonZeroUsize>,
    /// Authorities, certificate and key.
    tls: [Option<PathBuf>; 3],
}

pub(super) fn parse(args: impl Iterator<Item = OsString>) -> Result<Command, lexopt::Error> {
    let args: Vec<_> = args.collect();
    // Any other complaint would quote the argument. The second text is the first in base64.
    let is_pem = |arg: &str| arg.contains("-----BEGIN") || arg.contains("LS0tLS1CRUdJT");
    if args.iter().any(|arg| is_pem(&arg.to_string_lossy())) {
        return Err("an argument holds a key or a certificate: give the path of its file".into());
    }
    let mut parser = lexopt::Parser::from_args(args);
    let mut options = NodeOptions::default();
    let mut is_node = false;
    while let Some(arg) = parser.next()? {
        match arg {
            Short('h') | Long("help") => return Ok(Command::Help),
            Short('V') | Long("version") => return Ok(Command::Version),
            Value(word) if word == "port" && !is_node => return Ok(Command::Port),
            Value(word) if word == "node" && !is_node => is_node = true,
            Long("name") => options.name = Some(parser.value()?.string()?),
            Long("connect") => options.connect.push(value(&mut parser, "connect")?),
            Long("bind") => options.bind = Some(value(&mut parser, "bind")?),
            Long("port") => options.port = Some(value(&mut parser, "port")?),
            Long("no-epmd") => options.no_epmd = true,
            Long("cookie-file") => options.cookie_file = Some(parser.value()?.into()),
            Long("tick-time") => options.tick_time = Some(value(&mut parser, "tick-time")?),
            Long("setup-time") => options.setup_time = Some(value(&mut parser, "setup-time")?),
            Long("max-frame") => options.max_frame = Some(value(&mut parser, "max-frame")?),
            Long("max-queued") => options.max_queued = Some(value(&mut parser, "max-queued")?),
            Long("tls-ca") => options.tls[0] = Some(parser.value()?.into()),
            Long("tls-cert") => options.tls[1] = Some(parser.value()?.into()),
            Long("tls-key") => options.tls[2] = Some(parser.value()?.into()),
            Long("cookie" | "setcookie") => {
                return Err("anyone can read a cookie in an argument, so use ERL_BRIDGE_COOKIE or --cookie-file".into());
            }
            other => return Err(other.unexpected()),
        }
    }
    if !is_node {
        return Err("the command `node` is missing".into());
    }
    options.check()?;
    Ok(Command::Node(Box::new(options)))
}

fn value<T: FromStr<Err: Display>>(
    parser: &mut lexopt::Parser,
    option: &str,
) -> Result<T, lexopt::Error> {
    let text = parser.value()?.string()?;
    text.parse().map_err(|error| format!("--{option} cannot be {text:?} ({error})").into())
}

impl NodeOptions {
    fn check(&self) -> Result<(), &'static str> {
        if self.name.is_none() {
            return Err("--name is missing");
        }
        if self.no_epmd && self.port.is_none() {
            return Err("--no-epmd needs --port");
        }
        match self.tls {
            [None, None, None] => Ok(()),
            _ if cfg!(not(feature = "tls")) => {
                Err("this program was built without erl-bridge's feature `tls`")
            }
            [Some(_), Some(_), Some(_)] => Ok(()),
            _ => Err("--tls-ca, --tls-cert and --tls-key go together"),
        }
    }

    pub(super) fn cookie(&self) -> Result<Cookie, NodeError> {
        match &self.cookie_file {
            Some(file) => Cookie::from_file(file),
            None => Cookie::find(),
        }
    }

    pub(super) fn builder(self, cookie: Cookie) -> Result<Builder, NodeError> {
        let mut node = Node::builder(self.name.unwrap_or_default(), cookie);
        for other in self.connect {
            node = node.join(other);
        }
        if let Some(address) = self.bind {
            node = node.bind(address);
        }
        if let Some(port) = self.port {
            node = if self.no_epmd { node.without_epmd(port.get()) } else { node.port(port.get()) };
        }
        if let Some(seconds) = self.tick_time {
            node = node.tick_time(Duration::from_secs(seconds.get()));
        }
        if let Some(seconds) = self.setup_time {
            node = node.setup_time(Duration::from_secs(seconds.get()));
        }
        if let Some(bytes) = self.max_frame {
            node = node.max_frame(bytes.get());
        }
        if let Some(bytes) = self.max_queued {
            node = node.max_queued(bytes.get());
        }
        #[cfg(feature = "tls")]
        if let [Some(authorities), Some(certificate), Some(key)] = self.tls {
            return Ok(node.tls(crate::node::Tls::from_pem_files(authorities, certificate, key)?));
        }
        Ok(node)
    }
}
