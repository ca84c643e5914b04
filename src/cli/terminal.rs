//! What is said on standard error.

use std::io::{self, Write};

use super::progress;
use crate::error::{Error, PANIC};
use crate::humanize::plain;
use crate::job::{Context, Job, Level};
use crate::net::ChildSpec;
use crate::setting::Spelling;

/// The surroundings of a run that a person or a scheduler started.
pub fn context(job: &Job) -> Context {
    let is_distributed = job.hosts.is_some() || job.processes > Some(1);
    let mut context =
        Context::new().on_progress(progress::display(is_distributed)).on_message(|message| {
            let text = message.spelt(Spelling::Flag);
            match message.level {
                Level::Detail => write_line(&text),
                Level::Note => say(&text),
                Level::Warning => say(&format!("warning: {text}")),
            }
        });
    context.exit = Some(exit);
    context
}

fn say(text: &str) {
    write_line(&format!("nearjoin: {}", plain(text)));
}

/// In one write, so that the lines of several processes do not mix.
fn write_line(line: &str) {
    progress::clear();
    if ChildSpec::received().is_none() {
        io::stderr().write_all(format!("{line}\n").as_bytes()).ok();
    }
}

/// Shows the error, and gives the exit status.
pub fn report(error: &Error) -> u8 {
    say(&format!("error: {}", error.spelt(Spelling::Flag)));
    if error.is_usage() { 2 } else { 1 }
}

pub fn exit(error: &Error) -> ! {
    std::process::exit(report(error).into())
}

/// Keeps a panic's message for the error that it becomes. Nothing catches one in timely's threads.
pub fn catch_panics() {
    std::panic::set_hook(Box::new(|panic| {
        PANIC.set(panic.to_string().replace('\n', " "));
        if std::thread::current().name().is_some_and(|name| name.starts_with("timely:")) {
            exit(&Error::panicked());
        }
    }));
}
