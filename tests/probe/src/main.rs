//! The probe's program. As a C-node it runs a tree of its own.

use std::process::ExitCode;
use std::time::Duration;

use erl_bridge::{Child, Program, Start, Supervisor, Term};

fn main() -> ExitCode {
    Program::new(probe::library())
        .root(|node| {
            probe::NODE.get_or_init(|| node.clone());
            // A test can give the first child its argument, in a file that holds the term.
            let arg = match std::env::var_os("PROBE_ARG_FILE") {
                Some(file) => Term::from_bytes(std::fs::read(file)?)?.decode()?,
                None => Default::default(),
            };
            let root = Supervisor::one_for_one()
                .intensity(100, Duration::from_secs(5))
                .child(Child::server::<probe::Probe>("probe", arg).named("probe"));
            Ok(Start::supervisor(root).named("root"))
        })
        .run()
}
