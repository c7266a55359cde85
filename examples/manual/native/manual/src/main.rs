fn main() -> std::process::ExitCode {
    erl_bridge::main(manual::library())
}
