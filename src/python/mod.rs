//! The extension module `nearjoin._native`. It only converts: keywords become a [`Job`], Arrow data
//! crosses in both directions without a copy, and the package in `python/` does the rest.

mod arrow;
mod texts;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arrow::{Stream, import};
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde_json::json;
use texts::view_texts;

use crate::io::Input;
use crate::io::output::MemoryResult;
use crate::job::{self, Command, Context, Job, Progress, SETTINGS, Summary};
use crate::lock::lock;
use crate::store::{Index, Location, Manifest};

pyo3::create_exception!(
    nearjoin,
    Error,
    PyException,
    "A run failed. The message names the place and a remedy."
);

/// How often a waiting interpreter looks for signals and shows progress.
const POLL: Duration = Duration::from_millis(50);

impl From<crate::Error> for PyErr {
    fn from(error: crate::Error) -> Self {
        if error.is_usage() {
            PyValueError::new_err(error.to_string())
        } else {
            Error::new_err(error.to_string())
        }
    }
}

/// The results of a run, as returned to Python.
#[pyclass(frozen, get_all, module = "nearjoin._native")]
struct Outcome {
    /// The run's summary, as JSON.
    summary: String,
    /// The text that the command line would have printed.
    printed: Py<PyBytes>,
    tables: Vec<(&'static str, Py<Stream>)>,
    /// The numbers of the input rows that the run removes, as native-endian 64-bit integers.
    dropped_rows: Py<PyBytes>,
    /// The text that `trim` cuts, as three native-endian 64-bit integers a cut: row, start and end.
    cuts: Py<PyBytes>,
    report: Option<String>,
}

/// Keeps a store in S3 open between queries.
#[pyclass(frozen, module = "nearjoin._native")]
#[derive(Default)]
struct OpenStore(Arc<Mutex<Option<Arc<Index>>>>);

#[pymethods]
impl OpenStore {
    #[new]
    fn new() -> Self {
        Self::default()
    }
}

/// Runs the job that `settings` describes in JSON. `input` and `against` are Arrow streams, for
/// data in memory. `whole` is `input` with all the columns to write to `kept/`. `launcher` is the
/// command that starts a child process.
#[pyfunction]
#[expect(clippy::too_many_arguments, reason = "they are those of a Python function")]
fn run(
    py: Python<'_>,
    settings: &str,
    input: Option<Bound<'_, PyAny>>,
    against: Option<Bound<'_, PyAny>>,
    whole: Option<Bound<'_, PyAny>>,
    launcher: Vec<OsString>,
    warn: Bound<'_, PyAny>,
    show_progress: Bound<'_, PyAny>,
    open_store: Option<Bound<'_, OpenStore>>,
) -> PyResult<Outcome> {
    let table =
        serde_json::from_str(settings).map_err(|fault| PyValueError::new_err(fault.to_string()))?;
    let (mut job, result) = (Job::from_table(table)?, Arc::new(MemoryResult::default()));
    let own = |stream: Option<_>| stream.map(|stream| import(&stream, result.clone())).transpose();
    if let Some(mut frame) = own(input)? {
        frame.whole = own(whole)?.map(Arc::new);
        job.input.push(Input::frame(frame));
    }
    job.against.extend(
        against.map(|stream| import(&stream, Arc::default())).transpose()?.map(Input::frame),
    );

    let printed = Arc::new(Mutex::new(Vec::new()));
    let (events, arrivals) = mpsc::channel();
    let (warnings, progress) = (events.clone(), events.clone());
    let mut context = Context::new()
        .output(printed.clone())
        .on_message(move |message| {
            drop(message.is_warning().then(|| warnings.send(Event::Warning(message.to_string()))))
        })
        .on_progress(move |now| drop(progress.send(Event::Progress(now.clone()))));
    (context.launcher, context.memory) = (Some(launcher), Some(result.clone()));
    context.open_store = open_store.map(|open| open.get().0.clone());
    let summary = py.detach({
        let callbacks = [warn, show_progress].map(Bound::unbind);
        let (job, context) = (&job, &context);
        move || {
            std::thread::scope(|scope| {
                scope.spawn(move || events.send(Event::Finished(job::run(job, context))).ok());
                wait(&arrivals, &callbacks).inspect_err(|_| context.cancel())
            })
        }
    })?;
    Ok(Outcome {
        summary: summary.to_string(),
        printed: PyBytes::new(py, &lock(&printed)).unbind(),
        tables: arrow::export(py, &result)?,
        dropped_rows: PyBytes::new(py, bytemuck::cast_slice(&lock(&result.dropped_rows))).unbind(),
        cuts: PyBytes::new(py, bytemuck::cast_slice(&lock(&result.cuts))).unbind(),
        report: lock(&result.report).take(),
    })
}

enum Event {
    Warning(String),
    Progress(Progress),
    Finished(crate::Result<Summary>),
}

/// Waits for the job on the calling thread, because Python handles signals and warnings only there.
/// Takes the interpreter's lock only to check signals and run callbacks. Any exception ends the
/// wait, which cancels the run.
fn wait(
    events: &mpsc::Receiver<Event>,
    [warn, show_progress]: &[Py<PyAny>; 2],
) -> PyResult<Summary> {
    loop {
        let event = match events.recv_timeout(POLL) {
            Ok(Event::Finished(outcome)) => return Ok(outcome?),
            Err(RecvTimeoutError::Disconnected) => return Err(crate::Error::panicked().into()),
            event => event.ok(),
        };
        Python::attach(|py| {
            py.check_signals()?;
            match event {
                Some(Event::Warning(text)) => warn.call1(py, (text,)).map(drop),
                Some(Event::Progress(Progress { stage, done, total })) => {
                    show_progress.call1(py, (stage, done, total)).map(drop)
                }
                _ => Ok(()),
            }
        })?;
    }
}

/// Returns the Python keyword of each setting that `command` accepts.
#[pyfunction]
fn keywords(command: &str) -> Vec<String> {
    let takes = |commands: &[Command]| {
        Command::named(command).is_some_and(|command| commands.contains(&command))
    };
    SETTINGS.iter().filter(|info| takes(info.commands)).map(|info| info.setting.keyword()).collect()
}

/// Returns, as JSON, the settings `field`, `id`, `group` and `metric` that a store was made with.
/// They determine which columns of a data frame a run will read, and how.
#[pyfunction]
fn stored_fields(
    py: Python<'_>,
    store: PathBuf,
    open: Option<Bound<'_, OpenStore>>,
) -> PyResult<String> {
    let open =
        open.and_then(|open| Some(lock(&open.get().0).as_ref()?.store.manifest.settings.clone()));
    let load = || Manifest::load(&Location::new(&store)).map(|found| found.map(|it| it.settings));
    let Some(made) = open.map_or_else(|| py.detach(load), |settings| Ok(Some(settings)))? else {
        return Ok("{}".into());
    };
    let metric = made.criterion()?.metric.to_string();
    Ok(json!({"field": made.fields, "id": made.id, "group": made.group, "metric": metric})
        .to_string())
}

/// Runs the `nearjoin` command line, and returns its exit status.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>, launcher: Vec<OsString>) -> u8 {
    py.detach(|| crate::cli::run_program(arguments, Some(launcher)))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        Error, OpenStore, Outcome, Stream, keywords, main, run, stored_fields, view_texts,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
