fn main() -> std::process::ExitCode {
    erl_bridge::main(wasm::library())
}
