//! The `nearjoin` executable.

fn main() -> std::process::ExitCode {
    nearjoin::main()
}
