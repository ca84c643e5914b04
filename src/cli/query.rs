//! `query`: reads queries in batches, and has a thread for each worker answer a part of each.

use std::io::{self, Write};
use std::path::PathBuf;

use super::flags::QueryFlags;
use super::messages::{print, warn};
use crate::error::{Error, Result};
use crate::exec::Topology;
use crate::io::{Corpus, ReadOptions, Reader, Record, Spools, arriving, parse_text};
use crate::metric::Encoder;
use crate::store::{Index, Match, Question, Searcher, Snapshot};

/// The queries for each thread in the first batch. Later ones grow, up to the most.
const FIRST_BATCH: usize = 128;
const MAX_BATCH: usize = 16 << 10;
/// About what a match, or a band key, takes while its batch is answered.
const MATCH_BYTES: usize = 256;
const KEY_BYTES: usize = 24;

struct Desk<'a> {
    question: Question,
    column: &'static str,
    options: &'a ReadOptions,
    encoder: Box<dyn Encoder + 'a>,
    searchers: Vec<Searcher<'a>>,
    names: Vec<String>,
    items: Vec<Vec<u64>>,
    bytes: usize,
    key_bytes: usize,
    batch: usize,
}

pub fn run(flags: QueryFlags) -> Result<()> {
    let (layout, index) =
        (flags.resources.layout(Topology::Alone)?, Index::new(Snapshot::open(&flags.store)?)?);
    let (settings, criterion) = (&index.store.manifest.settings, index.hashing.criterion);
    flags.matching.agree_with(settings)?;
    let options = flags
        .records
        .options(criterion.shape(), &layout, Some(settings))
        .for_queries(flags.records.id.is_some());
    let epsilon = flags.epsilon.unwrap_or(0.1);
    let question = match (flags.any, flags.nearest) {
        (true, _) => Question::Any { epsilon },
        (_, true) => Question::Nearest { epsilon },
        _ => Question::Within { top: flags.top.unwrap_or(usize::MAX) },
    };
    let searchers = (0..layout.workers).map(|_| Searcher::new(&index, layout.share / 4)).collect();
    let (encoder, column) = (index.hashing.family.encoder(), criterion.metric.column());
    let mut desk = Desk {
        question,
        column,
        options: &options,
        encoder,
        searchers,
        names: Vec::new(),
        items: Vec::new(),
        bytes: 0,
        key_bytes: KEY_BYTES * settings.bandings().map(|banding| banding.bands).max().unwrap_or(0),
        batch: FIRST_BATCH,
    };

    let stdin = [PathBuf::from("-")];
    let inputs = if flags.input.is_empty() { &stdin[..] } else { &flags.input };
    let spools = match &flags.text {
        Some(text) => {
            parse_text(&options, text, |record| desk.take("text".into(), record)).map(|()| None)?
        }
        None if inputs == stdin => arriving(&options, &layout.temp_dir, |arrival| match arrival {
            Some((position, record)) => desk.take(position, record),
            None => desk.answer(),
        })?,
        None => Some(Spools::fill(inputs, &layout.temp_dir)?),
    };
    if let Some(spools) = spools {
        let corpus = Corpus::discover(inputs, &[], options.clone(), &spools)?;
        corpus.warnings.iter().for_each(|warning| warn(warning));
        Reader::alone(&corpus).read_all(|entry| {
            desk.take(corpus.position(entry.number, entry.place.line), entry.record).map(|()| true)
        })?;
    }
    desk.answer()
}

impl Desk<'_> {
    fn take(&mut self, position: String, record: Result<Record<'_>, String>) -> Result<()> {
        let record = match record {
            Ok(record) => record,
            Err(reason) if self.options.skip_bad => {
                warn(&format!("skipped {position}: {reason}"));
                return Ok(());
            }
            Err(reason) => {
                let message = format!("{position}: {reason}, or add --skip-bad to go on");
                return self.answer().and(Err(Error::failed(message)));
            }
        };
        let item = self.encoder.item(record.content);
        self.bytes += 2 * size_of_val(&item[..]) + self.key_bytes;
        self.items.push(item);
        self.names.push(if record.id.is_empty() { position } else { record.id.into() });
        let is_full = self.items.len() >= self.batch * self.searchers.len()
            || self.bytes > self.options.limits.bytes();
        if is_full { self.answer() } else { Ok(()) }
    }

    fn answer(&mut self) -> Result<()> {
        let (question, each) =
            (self.question, self.items.len().div_ceil(self.searchers.len()).max(8));
        let answers = std::thread::scope(|scope| {
            let mut parts = self.searchers.iter_mut().zip(self.items.chunks(each));
            let own = parts.next();
            let others: Vec<_> = parts
                .map(|(searcher, items)| scope.spawn(move || searcher.answer(question, items)))
                .collect();
            let own = own.map(|(searcher, items)| searcher.answer(question, items));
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
        print(|out| {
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
