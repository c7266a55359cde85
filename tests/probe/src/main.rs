//! The probe's program. As a C-node it runs a tree of its own.

use std::process::ExitCode;
use std::time::Duration;

use erl_bridge::{Child, Program, Start, Supervisor};

fn main() -> ExitCode {
    Program::new(probe::library())
        .root(|node| {
            probe::NODE.get_or_init(|| node.clone());
            let root = Supervisor::one_for_one()
                .intensity(100, Duration::from_secs(5))
                .child(Child::server::<probe::Probe>("probe", Default::default()).named("probe"));
            Ok(Start::supervisor(root).named("root"))
        })
        .run()
}
