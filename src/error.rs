//! The one error type: its kind, and a message for a person.

use std::cell::RefCell;
use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::setting::{Spelling, spell, split_at_setting};

/// The result of anything in nearjoin that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, where, and what to do about it. The wording may change between releases.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "Serialized", from = "Serialized")]
pub struct Error {
    kind: ErrorKind,
    /// The message, with a marker for each setting that it names. Each front end spells the markers
    /// in its own way.
    message: String,
}

/// The cause of an [`Error`]. A later release may give a more specific kind to an error that is now
/// [`Self::Other`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The job's settings are wrong.
    Usage,
    /// A file or record of the input is bad.
    Input,
    /// A file system, an object store or the network failed.
    Io,
    /// The run needs more than it is allowed, such as memory or pairs.
    Limit,
    /// The run was cancelled.
    Cancelled,
    /// A bug in nearjoin itself.
    Internal,
    /// Anything else, such as a store that is locked or a result that is in the way.
    Other,
}

thread_local! {
    /// The location and message of this thread's last panic, if the panic hook has recorded them.
    pub(crate) static PANIC: RefCell<String> = RefCell::new("panicked".into());
}

impl Error {
    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn io(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Io, message)
    }

    pub(crate) fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub(crate) fn failed(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Other, message)
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the run was cancelled")
    }

    /// An error for a state that only a bug in nearjoin can cause.
    pub(crate) fn internal(what: impl Display) -> Self {
        Self::new(
            ErrorKind::Internal,
            format!("{what}; that is a fault of nearjoin's own, so please report it"),
        )
    }

    /// An error that describes the panic which this thread has just caught.
    pub(crate) fn panicked() -> Self {
        PANIC.with_borrow(|panic| Self::internal(format!("nearjoin {panic}")))
    }

    /// Appends `more` to the message.
    pub(crate) fn and(self, more: impl Display) -> Self {
        Self::new(self.kind, format!("{}; {more}", self.message))
    }

    /// The message with its setting markers not yet spelt out, for use inside another message.
    pub(crate) fn unspelt(&self) -> &str {
        &self.message
    }

    pub(crate) fn spelt(&self, spelling: Spelling) -> String {
        spell(&self.message, spelling)
    }

    /// The cause of the error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the options were at fault, and not the data or the machine.
    pub fn is_usage(&self) -> bool {
        self.kind == ErrorKind::Usage
    }

    /// The field of the [`Job`](crate::Job) that is at fault, or that would mend the fault.
    pub fn setting(&self) -> Option<String> {
        split_at_setting(&self.message).map(|(_, setting, _)| setting.keyword())
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelt(Spelling::Keyword))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.kind)
            .field("message", &self.to_string())
            .finish()
    }
}

impl std::error::Error for Error {}

/// The serialised form of an [`Error`]. It keeps `usage` because programs may read that key, or may
/// have stored errors that have no `kind`.
#[derive(Serialize, Deserialize)]
struct Serialized {
    usage: bool,
    message: String,
    kind: Option<ErrorKind>,
}

impl From<Error> for Serialized {
    fn from(error: Error) -> Self {
        Self { usage: error.is_usage(), kind: Some(error.kind), message: error.message }
    }
}

impl From<Serialized> for Error {
    fn from(Serialized { usage, message, kind }: Serialized) -> Self {
        Self::new(kind.unwrap_or(if usage { ErrorKind::Usage } else { ErrorKind::Other }), message)
    }
}

/// Adds the failed action and its path to an I/O error.
pub(crate) trait IoContext<T> {
    /// Turns an I/O error into an [`Error`] that reads "cannot `action` `path`: cause".
    fn cannot(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn cannot(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| match cause.downcast::<Error>() {
            // The cause is our own `Error`, wrapped by a reader or writer. Its message is complete.
            Ok(error) => error,
            Err(cause) => {
                let is_full = matches!(
                    cause.kind(),
                    io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
                );
                let remedy = if is_full { "; free some space there and run again" } else { "" };
                Error::io(format!("cannot {action} {}: {cause}{remedy}", path.display()))
            }
        })
    }
}
