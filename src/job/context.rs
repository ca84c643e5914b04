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

/// The surroundings of a run. By default results that are not for a directory go to standard
/// output, and nothing else is shown.
pub struct Context {
    is_cancelled: AtomicBool,
    on_progress: Callback<Progress>,
    on_message: Callback<Message>,
    pub(super) output: SharedWriter,
    /// The program and the arguments that start a child process.
    pub(crate) launcher: Option<Vec<OsString>>,
    /// Set by a program that is nearjoin's alone. It ends the process where a worker cannot be
    /// stopped, and allows settings of the allocator that a library must leave to its host.
    pub(crate) exit: Option<fn(&Error) -> !>,
    /// Takes the results, where the job has no directory for them.
    pub(crate) memory: Option<Arc<MemoryResult>>,
    /// Keeps one store in S3 open from query to query, with what has been cached of it.
    pub(crate) open_store: Option<Arc<Mutex<Option<Arc<Index>>>>>,
}

/// Something that the command would say on standard error. The wording may change.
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
    /// Whether the result may not be what was meant, as where files were left out.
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
    /// The default surroundings.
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

    /// Sends there what the command would print on standard output.
    #[must_use]
    pub fn output(self, writer: Arc<Mutex<impl Write + Send + 'static>>) -> Self {
        Self { output: SharedWriter(writer), ..self }
    }

    /// Has `show` called from another thread, several times a second, while the workers run.
    #[must_use]
    pub fn on_progress(self, show: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        Self { on_progress: Some(Box::new(show)), ..self }
    }

    /// Has `show` called with each warning and note.
    #[must_use]
    pub fn on_message(self, show: impl Fn(&Message) + Send + Sync + 'static) -> Self {
        Self { on_message: Some(Box::new(show)), ..self }
    }

    /// Names the `nearjoin` executable of this same version, which a job with `processes` starts.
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

    /// Says whether anyone still reads. One who has closed the pipe has had all that they want.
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
