use erl_bridge::{Program, Start};

/// As a C-node, the program runs the TCP server by itself, on `TALLY_PORT` or any free port.
fn main() -> std::process::ExitCode {
    Program::new(toolbox::library())
        .root(|_node| {
            let port = std::env::var("TALLY_PORT").map_or(Ok(0), |port| port.parse())?;
            Ok(Start::supervisor(toolbox::tally::tree(port)?).named("tally"))
        })
        .run()
}
