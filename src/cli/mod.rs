//! The command line: flags become checked settings, a command runs, and a person hears of it.

mod compare;
mod conclude;
mod flags;
mod job;
mod join;
mod messages;
mod options;
mod plan;
mod query;
mod session;
mod store;

use std::ffi::OsString;
use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use flags::{Command, CommandLine};
use messages::{exit, print};

use crate::error::{Error, Result};
use crate::pipeline::join::Task;

/// Runs the `nearjoin` executable. This is no part of the library's interface.
pub fn main() -> ExitCode {
    crate::exec::prepare_process();
    messages::catch_panics();
    let outcome = std::panic::catch_unwind(|| run(std::env::args_os().skip(1).collect()));
    match outcome.unwrap_or_else(|_| Err(Error::panicked())) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit(&error),
    }
}

fn run(arguments: Vec<OsString>) -> Result<()> {
    let line = CommandLine::parse_from(["nearjoin".into()].into_iter().chain(arguments.clone()));
    match line.command {
        Command::Join { search, no_pairs } => join::run(
            search,
            if no_pairs { Task::Clusters } else { Task::Pairs },
            Default::default(),
            arguments,
        ),
        Command::Dedup { search, keep, strict } => {
            join::run(search, Task::Dedup { strict }, keep, arguments)
        }
        Command::Update(flags) => store::update(flags, arguments),
        Command::Export(flags) => store::export(flags, arguments),
        Command::Check { store, resources } => store::check(&store, &resources),
        Command::Query(flags) => query::run(flags),
        Command::Plan(flags) => plan::run(flags),
        Command::Compare { texts, matching } => compare::run(&texts, &matching),
        Command::Run { job, overrides } => run([job::enter(&job)?, overrides].concat()),
        Command::Completions { shell } => print(|out| {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut CommandLine::command(), "nearjoin", &mut script);
            out.write_all(&script)
        }),
        Command::Man => print(manual),
    }
}

/// One page for the program and all its commands.
fn manual(out: &mut dyn io::Write) -> io::Result<()> {
    let mut program = CommandLine::command().disable_help_subcommand(true);
    program.build();
    let page = clap_mangen::Man::new(program.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_description_section(out)?;
    for command in program.get_subcommands() {
        let (page, mut text) = (clap_mangen::Man::new(command.clone()), Vec::new());
        page.render_synopsis_section(&mut text)?;
        page.render_description_section(&mut text)?;
        page.render_options_section(&mut text)?;
        writeln!(out, ".SH \"NEARJOIN {}\"", command.get_name().to_uppercase())?;
        out.write_all(String::from_utf8_lossy(&text).replace(".SH ", ".SS ").as_bytes())?;
    }
    page.render_extra_section(out)
}
