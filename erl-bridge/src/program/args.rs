//! The program's command line.

use std::ffi::OsString;
use std::fmt::Display;
use std::net::IpAddr;
use std::num::{NonZeroU16, NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use lexopt::prelude::*;

use crate::node::{Builder, Cookie, Node};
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
  --cookie-file FILE    read the cookie here, and not from ERL_BRIDGE_COOKIE or ~/.erlang.cookie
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
    let (mut parser, mut options, mut is_node) =
        (lexopt::Parser::from_args(args), NodeOptions::default(), false);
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
    let tls_files = options.tls.iter().flatten().count();
    Err(match () {
        () if !is_node => "the command `node` is missing",
        () if options.name.is_none() => "--name is missing",
        () if options.no_epmd && options.port.is_none() => "--no-epmd needs --port",
        () if tls_files > 0 && cfg!(not(feature = "tls")) => {
            "this program was built without erl-bridge's feature `tls`"
        }
        () if tls_files % 3 != 0 => "--tls-ca, --tls-cert and --tls-key go together",
        () => return Ok(Command::Node(Box::new(options))),
    }
    .into())
}

fn value<T: FromStr<Err: Display>>(
    parser: &mut lexopt::Parser,
    option: &str,
) -> Result<T, lexopt::Error> {
    let text = parser.value()?.string()?;
    text.parse().map_err(|error| format!("--{option} cannot be {text:?} ({error})").into())
}

impl NodeOptions {
    pub(super) fn builder(self) -> Result<Builder> {
        fn set<T>(
            builder: Builder,
            values: impl IntoIterator<Item = T>,
            with: fn(Builder, T) -> Builder,
        ) -> Builder {
            values.into_iter().fold(builder, with)
        }
        let seconds = |time: Option<NonZeroU64>| time.map(|time| Duration::from_secs(time.get()));

        let cookie = self.cookie_file.map_or_else(Cookie::find, Cookie::from_file)?;
        let node = Node::builder(self.name.unwrap_or_default(), cookie);
        let node = set(node, self.connect, Builder::join);
        let node = set(node, self.bind, Builder::bind);
        let node = set(
            node,
            self.port.map(NonZeroU16::get),
            if self.no_epmd { Builder::without_epmd } else { Builder::port },
        );
        let node = set(node, seconds(self.tick_time), Builder::tick_time);
        let node = set(node, seconds(self.setup_time), Builder::setup_time);
        let node = set(node, self.max_frame.map(NonZeroUsize::get), Builder::max_frame);
        let node = set(node, self.max_queued.map(NonZeroUsize::get), Builder::max_queued);
        #[cfg(feature = "tls")]
        if let [Some(authorities), Some(certificate), Some(key)] = self.tls {
            return Ok(node.tls(crate::node::Tls::from_pem_files(authorities, certificate, key)?));
        }
        Ok(node)
    }
}
