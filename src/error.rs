//! The one error type: a message for a person, and whose fault it was.

use std::cell::RefCell;
use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// The result of anything in nearjoin that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, where, and what to do about it. The wording may change between releases.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    usage: bool,
    message: String,
}

thread_local! {
    /// Where and why this thread last panicked, if a hook has said.
    pub(crate) static PANIC: RefCell<String> = RefCell::new("panicked".into());
}

impl Error {
    /// The run could not be done: exit status 1.
    pub(crate) fn failed(message: impl Into<String>) -> Self {
        Self { usage: false, message: message.into() }
    }

    /// The run was asked for wrongly: exit status 2.
    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self { usage: true, message: message.into() }
    }

    /// For a panic that this thread has just caught.
    pub(crate) fn panicked() -> Self {
        Self::failed(format!(
            "nearjoin {}; that is a fault of its own, so please report it",
            PANIC.with_borrow(String::clone)
        ))
    }

    /// Whether the options were at fault, and not the data or the machine.
    pub fn is_usage(&self) -> bool {
        self.usage
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Gives an I/O error its place.
pub(crate) trait IoContext<T> {
    /// Reads as "cannot `action` `path`: cause".
    fn cannot(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn cannot(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| {
            let remedy = match cause.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    "; free some space there and run again"
                }
                _ => "",
            };
            Error::failed(format!("cannot {action} {}: {cause}{remedy}", path.display()))
        })
    }
}
