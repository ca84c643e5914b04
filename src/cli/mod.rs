//! The command line. It only translates: flags or a job file become a [`Job`], and the run's
//! messages, progress and errors become lines on standard error.

mod flags;
mod job_file;
mod manual;
mod progress;
mod terminal;

use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap_complete::Shell;

use crate::error::{Error, IoContext, Result};
use crate::job::{self, Command, Context, Job};
use crate::net::ChildSpec;

/// Runs the `nearjoin` executable. This is no part of the library's interface.
pub fn main() -> ExitCode {
    let launcher = std::env::current_exe().ok().map(|program| vec![program.into()]);
    run_program(std::env::args_os().skip(1).collect(), launcher).into()
}

/// Runs the command line and returns the exit status. `launcher` is the command that starts this
/// same program, for child processes.
pub(crate) fn run_program(arguments: Vec<OsString>, launcher: Option<Vec<OsString>>) -> u8 {
    crate::exec::prepare_process();
    terminal::catch_panics();
    let outcome = std::panic::catch_unwind(|| match ChildSpec::received() {
        Some(child) => run_child(&child),
        None => run_arguments(arguments, launcher),
    });
    outcome
        .unwrap_or_else(|_| Err(Error::panicked()))
        .map_or_else(|error| terminal::report(&error), |()| 0)
}

/// Runs a child process of `--processes`. The parent sends the job and prints all messages.
fn run_child(child: &ChildSpec) -> Result<()> {
    child.end_with_parent()?;
    let job = serde_json::from_slice(&child.job()?).map_err(Error::internal)?;
    let mut context = Context::new();
    context.exit = Some(terminal::exit);
    job::run(&job, &context).map(drop)
}

fn run_arguments(arguments: Vec<OsString>, launcher: Option<Vec<OsString>>) -> Result<()> {
    let program =
        flags::program().get_matches_from(["nearjoin".into()].into_iter().chain(arguments));
    let (name, matches) =
        program.subcommand().ok_or_else(|| Error::internal("no command was parsed"))?;
    let job = match (name, Command::named(name)) {
        (_, Some(command)) => flags::apply(matches, Job::new(command))?,
        ("run", _) => {
            let path = matches
                .get_one::<PathBuf>("job")
                .ok_or_else(|| Error::internal("no job was parsed"))?;
            let job = job_file::read(path)?;
            let overrides = matches.get_many::<OsString>("overrides").into_iter().flatten();
            let matches = flags::overrides(&job).get_matches_from(overrides);
            let whole = flags::apply(&matches, job.clone())?;
            job_file::check_hosts_agree(path, &whole, job.out.as_deref()).map(|()| whole)?
        }
        ("completions", _) => {
            let shell = matches
                .get_one::<Shell>("shell")
                .ok_or_else(|| Error::internal("no shell was parsed"))?;
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut flags::program(), "nearjoin", &mut script);
            return print(Ok(script));
        }
        _ => return print(manual::render()),
    };
    let mut context = terminal::context(&job);
    context.launcher = launcher;
    job::run(&job, &context).map(drop)
}

fn print(text: io::Result<Vec<u8>>) -> Result<()> {
    match text.and_then(|text| io::stdout().write_all(&text)) {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.cannot("write", "standard output".as_ref()),
    }
}
