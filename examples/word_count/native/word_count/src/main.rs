fn main() -> std::process::ExitCode {
    erl_bridge::main(word_count::library())
}
