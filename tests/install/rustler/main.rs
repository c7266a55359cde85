mod servers;

fn main() -> std::process::ExitCode {
    erl_bridge::main(servers::library())
}
