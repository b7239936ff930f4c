fn main() -> std::process::ExitCode {
    cdcbak::run_command_line()
}
