//! What a run needs from the program that starts it: somewhere to print, someone to tell of its
//! progress, and a way to be stopped.

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use crate::error::{Error, IoContext, Result};
pub use crate::exec::Progress;
use crate::exec::Supervisor;
use crate::io::output::{MemoryResult, SharedWriter};
use crate::setting::{Spelling, spell};
use crate::store::Index;

type Callback<T> = Option<Box<dyn Fn(&T) + Send + Sync>>;

/// A run's output stream, callbacks and cancellation flag. By default, results go to standard
/// output unless the job names a directory, and no messages or progress are shown.
pub struct Context {
    is_cancelled: AtomicBool,
    on_progress: Callback<Progress>,
    on_message: Callback<Message>,
    pub(super) output: SharedWriter,
    /// The program and the arguments that start a child process.
    pub(crate) launcher: Option<Vec<OsString>>,
    /// Ends the process when a worker cannot be stopped. Set only by the `nearjoin` command, so its
    /// presence also permits tuning the allocator, which a library must not do.
    pub(crate) exit: Option<fn(&Error) -> !>,
    /// Collects the results in memory, if the job has no output directory.
    pub(crate) memory: Option<Arc<MemoryResult>>,
    /// Keeps one S3 store open between queries, so that they share its cached blocks.
    pub(crate) open_store: Option<Arc<Mutex<Option<Arc<Index>>>>>,
}

/// A warning or note that the command would print on standard error. The wording may change.
pub struct Message {
    pub(crate) level: Level,
    text: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    /// Lines that explain a result, and are shown as they are.
    Detail,
    Note,
    Warning,
}

impl Message {
    /// Whether this message warns that the result may not be as intended, as when files were
    /// skipped.
    pub fn is_warning(&self) -> bool {
        self.level == Level::Warning
    }

    pub(crate) fn spelt(&self, spelling: Spelling) -> String {
        spell(&self.text, spelling)
    }
}

impl Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelt(Spelling::Keyword))
    }
}

impl Context {
    /// Creates a context that prints results to standard output and shows no messages or progress.
    pub fn new() -> Self {
        Self {
            is_cancelled: AtomicBool::new(false),
            on_progress: None,
            on_message: None,
            output: SharedWriter(Arc::new(Mutex::new(io::stdout()))),
            launcher: None,
            exit: None,
            memory: None,
            open_store: None,
        }
    }

    /// Sends to `writer` what the command would print on standard output.
    #[must_use]
    pub fn output(self, writer: Arc<Mutex<impl Write + Send + 'static>>) -> Self {
        Self { output: SharedWriter(writer), ..self }
    }

    /// Calls `show` with the progress several times a second, from another thread, during a run.
    #[must_use]
    pub fn on_progress(self, show: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        Self { on_progress: Some(Box::new(show)), ..self }
    }

    /// Calls `show` with each warning and note.
    #[must_use]
    pub fn on_message(self, show: impl Fn(&Message) + Send + Sync + 'static) -> Self {
        Self { on_message: Some(Box::new(show)), ..self }
    }

    /// Sets the path of the `nearjoin` executable that a job with `processes` starts. It must be
    /// the same version as this library.
    #[must_use]
    pub fn executable(self, path: impl Into<PathBuf>) -> Self {
        Self { launcher: Some(vec![path.into().into()]), ..self }
    }

    /// Stops every run in this context, now and later, with an error. Any thread may call it.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    pub(super) fn tell(&self, level: Level, text: impl Into<String>) {
        if let Some(show) = &self.on_message {
            show(&Message { level, text: text.into() });
        }
    }

    pub(super) fn say(&self, text: impl Into<String>) {
        self.tell(Level::Note, text);
    }

    pub(super) fn warn(&self, text: impl Into<String>) {
        self.tell(Level::Warning, text);
    }

    /// Calls `write` on the run's output. Returns false if the reader has closed the pipe, which is
    /// not an error.
    pub(super) fn print(
        &self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<bool> {
        let mut out = BufWriter::new(self.output.clone());
        match write(&mut out).and_then(|()| out.flush()) {
            Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(false),
            written => written.map(|()| true).cannot("write", "standard output".as_ref()),
        }
    }
}

impl Supervisor for Context {
    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }

    fn show(&self, progress: &Progress) {
        self.on_progress.iter().for_each(|show| show(progress));
    }

    fn warn(&self, warning: String) {
        self.tell(Level::Warning, warning);
    }

    fn exit(&self) -> Option<fn(&Error) -> !> {
        self.exit
    }
}

impl Default for Context {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("is_cancelled", &self.is_cancelled).finish_non_exhaustive()
    }
}
