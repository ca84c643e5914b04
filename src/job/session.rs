//! The setup shared by all commands that write tables: recording the settings, copying piped input
//! to temporary files, and connecting the processes.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use serde_json::{Map, Value, json};

use super::locks::Locks;
use super::{Command, Context, Job, SETTINGS, Summary};
use crate::error::{Error, Result};
use crate::exec::{Layout, Runtime, Topology, run_together};
use crate::io::output::ResultDir;
use crate::io::remote::{self, PartSize, RemoteInputs};
use crate::io::{Corpus, Input, Locations, Spools};
use crate::metric::{Banding, Criterion, Family};
use crate::net::{Broadcast, ChildSpec, Launch};
use crate::pipeline::resume::{RunState, WorkDir};
use crate::setting::{self, HOSTS, MIN_PROCESSES, OUT, PROCESSES, Setting};

/// Settings that affect the result, and that the summary lists only if the user gave them.
const NOTED: [Setting; 22] = {
    use setting::*;
    [
        TOP,
        CLUSTERS_ONLY,
        EXPECT,
        WEIGHT,
        FOLD,
        IGNORE_COMMON,
        GROUP,
        NO_HEADER,
        DELIMITER,
        QUOTE,
        SHEET,
        BITS,
        CARRY,
        AGAINST_FIELD,
        AGAINST_ID,
        AGAINST_GROUP,
        AGAINST_CARRY,
        MIN_PROCESSES,
        LADDER,
        APPEND,
        HISTORY,
        TO,
    ]
};

pub struct Session<'a> {
    pub job: &'a Job,
    pub context: &'a Context,
    pub started: Instant,
    /// The settings to list in the summary. Any added before [`Self::run`] must be equal on every
    /// host.
    pub settings: Map<String, Value>,
    pub locations: Locations,
    run: Arc<RunState>,
    /// Whether this attempt is a retry, made because an earlier attempt lost a process.
    pub(super) is_retry: bool,
    pub(super) locks: Arc<Locks>,
    /// The links to this attempt's processes, and whether this process locks the output and work
    /// directories. A child process that ends with its parent leaves the locking to the parent.
    pub(super) attempt: Option<(Broadcast, bool)>,
    pub(super) out: OnceLock<ResultDir>,
}

impl<'a> Session<'a> {
    pub fn new(job: &'a Job, context: &'a Context) -> Self {
        let base = job.directory.clone().unwrap_or_default();
        let locations = Locations { base, store: job.store_path().ok(), ..Locations::default() };
        let mut session = Self {
            job,
            context,
            started: Instant::now(),
            settings: Map::new(),
            locations,
            run: Arc::default(),
            is_retry: false,
            locks: Arc::default(),
            attempt: None,
            out: OnceLock::new(),
        };
        session.note(json!({
            "command": job.command.name(),
            "out": job.out.is_some(),
            "format": job.format.unwrap_or_default().to_string(),
            "max_pairs": job.max_pairs(),
            "no_excerpts": job.no_excerpts,
        }));
        session
    }

    /// Returns this session with its job replaced by `job`, a copy with the defaults filled in.
    pub fn with_job<'j>(self, job: &'j Job) -> Session<'j>
    where
        'a: 'j,
    {
        Session { job, ..self }
    }

    pub fn note(&mut self, settings: Value) {
        if let Value::Object(settings) = settings {
            self.settings.extend(settings);
        }
    }

    pub fn note_criterion(&mut self, criterion: &Criterion, seed: u64) {
        let shingle = criterion.metric.has_shingles().then(|| criterion.shingle.to_string());
        let (metric, limit) = (criterion.metric.to_string(), criterion.metric.limit_name());
        self.note(
            json!({"metric": metric, limit: criterion.limit, "shingle": shingle, "seed": seed}),
        );
    }

    /// Adds to `self.settings` the settings that control how records are read and searched.
    pub fn note_search(&mut self) -> Result<()> {
        let job = self.job;
        self.note(json!({
            "recall": job.recall, "bands": job.bands, "rows": job.rows, "width": job.width,
            "field": job.field, "id": job.id, "skip_bad": job.skip_bad,
            "input_format": job.input_format()?.map(|format| format.names()[0]),
            "encoding": job.encoding()?.map(|encoding| encoding.name()),
            "max_record": job.max_record.map(|size| size.0),
        }));
        let noted = SETTINGS.iter().filter(|info| NOTED.contains(&info.setting));
        self.settings.extend(
            noted.filter_map(|info| Some((info.setting.keyword(), (info.get)(job).to_json()?))),
        );
        Ok(())
    }

    /// Runs `part` once all processes have connected. If `part` fails, every process ends with its
    /// error, to which `explain` may add. Under `--min-processes`, `part` runs again after a
    /// process is lost.
    pub fn run(
        mut self,
        explain: &(dyn Fn(Error) -> Error + Sync),
        mut part: impl FnMut(Self, &mut Runtime) -> Result<Summary>,
    ) -> Result<Summary> {
        let (job, context) = (self.job, self.context);
        let mut layout = job.layout(context)?;
        let written = [&job.out, &job.work_dir].into_iter().flatten();
        let written = written.chain(job.store.as_ref().filter(|_| job.command != Command::Export));
        if written.into_iter().any(|place| remote::is_remote(place)) {
            layout.set_aside(layout.workers * PartSize::for_files_of(0).footprint())?;
        }
        layout.min_processes = self.min_processes(&layout)?;
        self.locations.spools = self.spools(&layout)?;
        let label = |name: &str| match SETTINGS.iter().find(|info| info.setting.keyword() == name) {
            Some(info) => info.setting.to_string(),
            None => format!("the {name}"),
        };
        let shared = self.settings.iter().map(|(name, value)| (label(name), value.to_string()));
        // One process lists these remote inputs for all. Every process must name the same inputs,
        // or it could wait for a listing that is never made.
        let listed = self.arguments().filter(|path| remote::is_listed_once(path));
        let shared = shared.chain([("the input in S3 or on the Hub".into(), describe(listed))]);
        let launch = || self.launch();
        run_together(layout, shared.collect(), launch, context, explain, |runtime| {
            part(self.for_attempt(runtime), runtime)
        })
    }

    fn min_processes(&self, layout: &Layout) -> Result<Option<usize>> {
        let processes = layout.topology.processes();
        match self.job.min_processes {
            Some(_) if self.job.out.is_none() => Err(Error::usage(format!(
                "{MIN_PROCESSES} needs {OUT}, since printed rows cannot be taken back"
            ))),

            Some(least) if least > processes => Err(Error::usage(format!(
                "{MIN_PROCESSES} is {least}, and the run has only {processes}; \
                 lower it, or see {PROCESSES} and {HOSTS}"
            ))),
            least => Ok(least),
        }
    }

    fn for_attempt(&self, runtime: &Runtime) -> Self {
        let Locations { base, spools, store, .. } = &self.locations;
        let (base, spools, store) = (base.clone(), spools.clone(), store.clone());
        let peers = Some(runtime.broadcast()).filter(|peers| !peers.links.is_empty());
        let remote = Some(remote_inputs(runtime));
        let locations = Locations { base, spools, store, remote, peers };
        let (settings, run) = (self.settings.clone(), self.run.clone());
        let is_retry = runtime.lost_before.is_some();
        let (locks, out) = (self.locks.clone(), OnceLock::new());
        let attempt = Some((runtime.broadcast(), runtime.concludes));
        let mut session = Self { settings, locations, run, is_retry, locks, attempt, out, ..*self };
        let layout = &runtime.layout;
        session.note(json!({
            "workers": layout.workers,
            "processes": layout.topology.processes(),
            "memory": layout.memory_for(layout.share).0,
        }));
        session
    }

    /// Returns the `--work-dir`, which holds checkpoints for resuming, or `None` if it is not set.
    pub fn work_dir(&self) -> Result<Option<WorkDir>> {
        let Some(path) = &self.job.work_dir else { return Ok(None) };
        // Clear the settings that must not invalidate a checkpoint: inputs are identified by their
        // contents, and the other settings do not affect the result's rows.
        let mut job = self.job.clone();
        (job.input, job.against, job.labels, job.directory) = Default::default();
        (job.out, job.overwrite, job.work_dir, job.temp_dir, job.workers, job.memory) =
            Default::default();
        (job.processes, job.min_processes, job.hosts, job.process, job.connect_timeout) =
            Default::default();
        let settings = serde_json::to_string(&job).map_err(Error::internal)?;
        Ok(Some(WorkDir::new(&self.job.resolve(path), settings, self.run.clone())))
    }

    /// Returns the paths and URLs that the job reads: its inputs and its `--delete` files.
    pub(super) fn arguments(&self) -> impl Iterator<Item = &'a Path> + use<'a> {
        self.job
            .inputs()
            .filter_map(Input::path)
            .chain(self.job.delete.iter().map(PathBuf::as_path))
    }

    fn spools(&self, layout: &Layout) -> Result<Spools> {
        let base = &self.locations.base;
        let pipe = self.arguments().find(|path| Spools::is_needed_for(path, base));
        match (&layout.topology, ChildSpec::received(), pipe) {
            (Topology::Processes(_), Some(child), _) => Spools::inherited(child.spools()?),
            (Topology::Hosts { .. }, _, Some(pipe)) => {
                let pipe = pipe.display();
                Err(Error::usage(format!(
                    "other hosts cannot read {pipe}; save it as a file that all can"
                )))
            }
            _ => Spools::fill(self.arguments(), base, &layout.temp_dir),
        }
    }

    fn launch(&self) -> Result<Launch> {
        let command = self.context.launcher.clone().ok_or_else(|| {
            Error::usage(format!(
                "{PROCESSES} needs the nearjoin executable; name it with Context::executable"
            ))
        })?;
        let job = serde_json::to_vec(self.job).map_err(Error::internal)?;
        Ok(Launch { command, job, spools: self.locations.spools.descriptors() })
    }

    /// Subtracts from the workers' memory budget what the corpus, the remote I/O buffers and the
    /// hash functions need. Call it before the hash functions are allocated.
    pub fn set_aside_memory(
        &self,
        runtime: &mut Runtime,
        corpus: &Corpus,
        family: &dyn Family,
        bandings: impl Iterator<Item = Banding>,
    ) -> Result<()> {
        corpus.warnings.iter().for_each(|warning| self.context.warn(warning));
        let hashes: usize = bandings.map(|banding| banding.bands * banding.rows).sum();
        let functions = hashes.saturating_mul(family.costs(1.0).bytes_per_hash);
        let buffers = self
            .locations
            .remote
            .as_ref()
            .map_or(0, |remote| remote.footprint(runtime.layout.workers));
        let uploads = runtime.layout.workers * self.prepare_for_copies(corpus);
        runtime.layout.set_aside((corpus.footprint() + buffers + uploads).saturating_add(functions))
    }
}

pub fn remote_inputs(runtime: &Runtime) -> RemoteInputs {
    RemoteInputs::new(runtime.broadcast(), runtime.layout.share, &runtime.layout.temp_dir)
}

/// Describes `paths` in a short string that differs for different lists, so that processes can
/// compare their lists.
fn describe<'a>(paths: impl Iterator<Item = &'a Path>) -> String {
    let paths = Vec::from_iter(paths);
    match &paths[..] {
        [] => "none".into(),
        [only] => only.display().to_string(),
        _ => format!(
            "{} URLs, hash {:x}",
            paths.len(),
            twox_hash::XxHash3_64::oneshot(format!("{paths:?}").as_bytes())
        ),
    }
}
