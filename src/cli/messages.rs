//! What is said on the terminal.

use std::io::{self, BufWriter, ErrorKind, Write};

use crate::error::{Error, IoContext, PANIC, Result};
use crate::net::ChildSpec;

/// Ids, paths and texts come from files, so none may steer the terminal.
pub fn plain(text: &str) -> String {
    let steers = |character: char| {
        character.is_control()
            || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    text.chars()
        .map(|character| {
            if steers(character) {
                character.escape_default().to_string()
            } else {
                character.into()
            }
        })
        .collect()
}

/// One line on standard error. The children of `--processes` leave the talking to their parent.
pub fn say(text: &str) {
    if ChildSpec::received().is_none() {
        io::stderr().write_all(format!("nearjoin: {}\n", plain(text)).as_bytes()).ok();
    }
}

pub fn warn(text: &str) {
    say(&format!("warning: {text}"));
}

pub fn exit(error: &Error) -> ! {
    say(&format!("error: {error}"));
    std::process::exit(if error.is_usage() { 2 } else { 1 })
}

/// Writes to standard output. A reader that has closed the pipe has had all that it wants.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => std::process::exit(0),
        written => written.cannot("write", "standard output".as_ref()),
    }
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
