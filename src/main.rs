//! The `trackbox` program.

fn main() -> std::process::ExitCode {
    trackbox::main()
}
