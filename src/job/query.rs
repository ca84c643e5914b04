//! `query`: reads queries in batches, and divides each batch among one thread per worker.

use std::io::{self, Write};
use std::sync::Arc;

use serde_json::json;

use super::{Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::{Layout, Runtime};
use crate::io::{Corpus, Locations, ReadOptions, Reader, Record, arriving, parse_text};
use crate::lock::lock;
use crate::metric::Encoder;
use crate::setting::{ANY, NEAREST, SKIP_BAD, TOP};
use crate::store::{Index, Location, Manifest, Match, Question, ReadBudget, Searcher, Snapshot};

/// Queries per thread in the first batch. Later batches may grow to `MAX_BATCH` per thread.
const FIRST_BATCH: usize = 128;
const MAX_BATCH: usize = 16 << 10;
/// Approximate memory per match, and per band key, while a batch of queries is answered.
const MATCH_BYTES: usize = 256;
const KEY_BYTES: usize = 24;

/// Gathers queries into batches, and answers each batch.
struct Batcher<'a> {
    context: &'a Context,

    question: Question,
    column: &'static str,
    options: &'a ReadOptions,
    encoder: Box<dyn Encoder + 'a>,
    index: &'a Index,
    threads: usize,
    names: Vec<String>,
    items: Vec<Vec<u64>>,
    bytes: usize,
    key_bytes: usize,
    batch: usize,
}

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    let score =
        Runtime::alone(job.layout(context)?, context, |runtime| answer_all(job, context, runtime))?;
    Ok(Summary(json!({"command": "query", "score": score})))
}

/// Opens the store. Reuses a remote store that an earlier run left open in `context`, if no newer
/// generation has been committed.
fn open(job: &Job, context: &Context, layout: &Layout) -> Result<Arc<Index>> {
    let store = Location::new(&job.store_path()?);
    let kept = context.open_store.as_ref().filter(|_| store.is_remote());
    if let Some(index) = kept.and_then(|kept| lock(kept).clone()) {
        let commit =
            |manifest: &Manifest| manifest.history.as_ref().map(|it| it.commit.writer.clone());
        let (open, latest) = (&index.store.manifest, Manifest::require(index.store.location())?);
        if (open.generation, commit(open)) == (latest.generation, commit(&latest)) {
            return Ok(index);
        }
    }
    let budget = ReadBudget::new(layout.share * layout.workers / 2, layout.workers);
    let index = Arc::new(Index::new(Snapshot::open(&store, budget)?)?);
    if job.text.is_none() {
        index.warm()?;
    }
    kept.inspect(|kept| *lock(kept) = Some(index.clone()));
    Ok(index)
}

/// Answers every query, and returns the name of the score's field in the printed answers.
fn answer_all(job: &Job, context: &Context, runtime: &Runtime) -> Result<&'static str> {
    let (layout, index) = (&runtime.layout, open(job, context, &runtime.layout)?);
    let (settings, criterion) = (&index.store.manifest.settings, index.hashing.criterion);
    job.agree_with(settings)?;
    if job.any && job.top.is_some_and(|top| top > 1) {
        context.warn(format!("{ANY} gives one record whatever {TOP} says; {NEAREST} gives more"));
    }
    if job.text.is_some() {
        settings.check_bare_query()?;
    }
    // Queries need no id field, unless the user names one with `--id`.
    let options = job.read_options(criterion.shape(), runtime, Some(settings))?;
    let options = ReadOptions { needs_id: job.id.is_some(), ..options };
    let mut batcher = Batcher {
        context,

        question: job.question(),
        column: criterion.metric.column(),
        options: &options,
        encoder: index.hashing.family.encoder(),
        index: &index,
        threads: layout.workers,
        names: Vec::new(),
        items: Vec::new(),
        bytes: 0,
        key_bytes: KEY_BYTES * settings.bandings().map(|banding| banding.bands).max().unwrap_or(0),
        batch: FIRST_BATCH,
    };
    let inputs = if job.input.is_empty() { vec!["-".into()] } else { job.input.clone() };
    let locations = match (&job.text, &inputs[..]) {
        (Some(text), _) => parse_text(&options, text, |record| batcher.take("text".into(), record))
            .map(|_| None)?,
        (None, [only]) if only.path() == Some("-".as_ref()) => {
            let spools = arriving(&options, &layout.temp_dir, |arrival| match arrival {
                Some((position, record)) => batcher.take(position, record),
                None => batcher.answer(),
            });
            spools?.map(|spools| Locations { spools, ..Locations::default() })
        }
        _ => Some(job.locations(&inputs, runtime)?),
    };
    if let Some(locations) = locations {
        let corpus = Corpus::discover(&inputs, options.clone(), &locations)?;
        corpus.warnings.iter().for_each(|warning| context.warn(warning));
        Reader::alone(&corpus).read_all(|entry| {
            batcher.take(corpus.position(entry.number, entry.place.line), entry.record)
        })?;
    }
    batcher.answer().map(|_| criterion.metric.column())
}

impl Job {
    fn question(&self) -> Question {
        let epsilon = self.epsilon.unwrap_or(0.1);
        match (self.any, self.nearest) {
            (true, _) => Question::Any { epsilon },
            (_, true) => Question::Nearest { epsilon, top: self.top.unwrap_or(1) },
            _ => Question::Within { top: self.top.unwrap_or(usize::MAX) },
        }
    }
}

impl Batcher<'_> {
    /// Adds a query to the batch, and answers the batch if it is full. Like [`Self::answer`],
    /// returns whether to keep reading queries.
    fn take(&mut self, position: String, record: Result<Record<'_>, String>) -> Result<bool> {
        let record = match record {
            Ok(record) => record,
            Err(reason) if self.options.skip_bad => {
                self.context.warn(format!("skipped {position}: {reason}"));
                return Ok(true);
            }
            Err(reason) => {
                let message = format!("{position}: {reason}, or add {SKIP_BAD} to go on");
                return self.answer().and(Err(Error::input(message)));
            }
        };
        self.encoder.set_group(record.group);
        let item = self.encoder.item(record.content);
        self.bytes += 2 * size_of_val(&item[..]) + self.key_bytes;
        self.items.push(item);
        self.names.push(if record.name.id.is_empty() { position } else { record.name.id.into() });
        let is_full = self.items.len() >= self.batch * self.threads
            || self.bytes > self.options.limits.bytes();
        if is_full { self.answer() } else { Ok(true) }
    }

    fn answer(&mut self) -> Result<bool> {
        let (question, each) = (self.question, self.items.len().div_ceil(self.threads).max(8));
        let index = self.index;
        let answer = move |items: &[Vec<u64>]| Searcher::new(index).answer(question, items);
        let answers = std::thread::scope(|scope| {
            let mut parts = self.items.chunks(each);
            let own = parts.next();
            let others = Vec::from_iter(parts.map(|items| scope.spawn(move || answer(items))));
            let own = own.map(answer);
            let others = others
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|_| Err(Error::panicked())));
            own.into_iter().chain(others).collect::<Result<Vec<_>>>()
        })?;
        let matches: usize = answers.iter().flatten().map(Vec::len).sum();
        let fitting = self.options.limits.bytes() / MATCH_BYTES * self.items.len() / (matches + 1);
        self.batch = fitting.min(16 * self.batch).clamp(1, MAX_BATCH);
        self.items.clear();
        self.bytes = 0;
        self.context.print(|out| {
            self.names
                .drain(..)
                .zip(answers.into_iter().flatten())
                .try_for_each(|(name, matches)| write_line(out, &name, &matches, self.column))
        })
    }
}

fn write_line(
    mut out: &mut dyn Write,
    query: &str,
    matches: &[Match],
    column: &str,
) -> io::Result<()> {
    out.write_all(b"{\"query\":")?;
    serde_json::to_writer(&mut out, query)?;
    out.write_all(b",\"matches\":[")?;
    for (index, Match { id, score }) in matches.iter().enumerate() {
        out.write_all(if index == 0 { b"{\"id\":" } else { b",{\"id\":" })?;
        serde_json::to_writer(&mut out, id)?;
        write!(out, ",\"{column}\":")?;
        serde_json::to_writer(&mut out, score)?;
        out.write_all(b"}")?;
    }
    out.write_all(b"]}\n")
}
