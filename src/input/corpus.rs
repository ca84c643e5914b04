//! All the input of a run, as every process sees it.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::chunk::Chunk;
use super::dealer::Dealers;
use super::discover::Discovery;
use super::source::{Kind, Source};
use super::splits::{self, MOST_SPLITS, Split};
use super::{Assignment, Reader, Reading, Shape, Spools, split_of};
use crate::content::Content;
use crate::error::{Error, Result};

pub struct Corpus {
    pub reading: Reading,
    pub warnings: Vec<String>,
    pub(super) sources: Vec<Source>,
    pub(super) splits: Vec<Split>,
    /// The sources before those of `--against`.
    pub(super) own_sources: usize,
    pub(super) dealers: Dealers,
}

impl Corpus {
    pub fn discover(
        inputs: &[PathBuf],
        against: &[PathBuf],
        reading: Reading,
        spools: &Spools,
    ) -> Result<Self> {
        let mut found =
            Discovery { reading: &reading, spools, sources: Vec::new(), left_out: Vec::new() };
        inputs.iter().try_for_each(|input| found.add(input))?;
        let own_sources = found.sources.len();
        against.iter().try_for_each(|input| found.add(input))?;
        let Discovery { sources, left_out, .. } = found;
        let fault =
            sources.iter().find_map(|source| Some((source.path.display(), source.fault.as_ref()?)));
        if let Some((path, fault)) = fault.filter(|_| !reading.skip_bad) {
            return Err(Error::failed(format!("{path}: {fault}")));
        }
        let mut corpus = Self::of(sources, own_sources, reading)?;
        if !left_out.is_empty() {
            let examples =
                left_out.iter().take(5).map(|(path, why)| format!("{} ({why})", path.display()));
            let more = if left_out.len() > 5 {
                format!(" and {} more", left_out.len() - 5)
            } else {
                String::new()
            };
            corpus
                .warnings
                .push(format!("left out {}{more}", examples.collect::<Vec<_>>().join(", ")));
        }
        Ok(corpus)
    }

    pub fn held(values: Arc<[crate::Value]>, reading: Reading) -> Result<Self> {
        Self::of(
            vec![Source { kind: Kind::Held(values), ..Source::new("records".into(), 1) }],
            1,
            reading,
        )
    }

    fn of(sources: Vec<Source>, own_sources: usize, reading: Reading) -> Result<Self> {
        let splits = splits::cut(&sources);
        if splits.len() > MOST_SPLITS {
            return Err(Error::failed(format!(
                "the input has over {MOST_SPLITS} parts; gather small files into larger ones"
            )));
        }
        let mut corpus = Self {
            reading,
            warnings: Vec::new(),
            sources,
            splits,
            own_sources,
            dealers: Dealers::default(),
        };
        if corpus.reading.shape != Shape::Text && corpus.reading.dimension.is_none() {
            let mut dimension = None;
            corpus.each_record(|content, length| {
                dimension = (content != Content::Empty).then_some(length);
                dimension.is_none()
            })?;
            corpus.reading.dimension = dimension;
        }
        Ok(corpus)
    }

    /// Shows the content and dimension of each good record, in input order, while `each` says so.
    pub fn each_record(&self, mut each: impl FnMut(Content<'_>, usize) -> bool) -> Result<()> {
        Reader::alone(self).read_all(|entry| {
            Ok(entry.record.map_or(true, |record| each(record.content, record.dimension)))
        })
    }

    /// The number of records, good or bad. Where a file does not say, they are counted unparsed.
    pub fn count_records(&self) -> Result<u64> {
        let (mut count, mut chunk) = (0, Chunk::default());
        for (index, Split { source, part, .. }) in self.splits.iter().enumerate() {
            if part.end < u64::MAX
                && !matches!(self.sources[*source].kind, Kind::JsonLines | Kind::Lines)
            {
                count += part.end - part.start;
                continue;
            }
            let mut chunks = self.open(index).map_err(|halt| self.halted(index, halt))?;
            while chunks.next(&mut chunk).map_err(|halt| self.halted(index, halt))? {
                count += chunk.frames.len() as u64;
            }
        }
        Ok(count)
    }

    pub fn assign(&self, workers: usize) -> Assignment {
        Assignment::new(&self.splits, workers)
    }

    pub fn bytes(&self) -> u64 {
        self.sources.iter().map(|source| source.size).sum()
    }

    /// What this list of files and splits itself takes.
    pub fn footprint(&self) -> usize {
        let paths: usize = self.sources.iter().map(|source| source.path.as_os_str().len()).sum();
        2 * (paths + size_of_val(&self.sources[..]) + 2 * size_of_val(&self.splits[..]))
    }

    /// Each file's name and size, which every host must agree on.
    pub fn listing(&self) -> Vec<(String, u64)> {
        self.sources.iter().map(|source| (source.path.display().to_string(), source.size)).collect()
    }

    /// What must be unchanged for earlier work on a split to hold. Nothing is, for a pipe.
    pub fn identity(&self, split: usize) -> Option<String> {
        let (Split { part, .. }, source) = (&self.splits[split], self.source(split));
        let changed = std::os::unix::fs::MetadataExt::ctime_nsec(&source.path.metadata().ok()?);
        source.spool.is_none().then(|| {
            format!(
                "{:?} {} {} {changed} {split} {part:?}",
                source.path, source.size, source.modified
            )
        })
    }

    pub(super) fn source(&self, split: usize) -> &Source {
        &self.sources[self.splits[split].source]
    }

    pub fn file_of(&self, record: u64) -> usize {
        self.splits[split_of(record)].source
    }

    pub fn file_name(&self, file: usize) -> String {
        self.sources[file].path.display().to_string()
    }

    /// The files of INPUT, and not of `--against`.
    pub fn own_files(&self) -> Range<usize> {
        0..self.own_sources
    }

    /// The least number that a record of `--against` could have.
    pub fn boundary(&self) -> u64 {
        splits::number(self.splits.partition_point(|split| split.source < self.own_sources), 0, 0)
    }

    /// Whether a record's text can be had again without reading what comes before it.
    pub fn is_seekable(&self, record: u64) -> bool {
        self.source(split_of(record)).is_seekable()
    }

    /// Whether the record is a file of its own, and so has a lasting name without an id.
    pub fn is_whole_file(&self, record: u64) -> bool {
        matches!(self.source(split_of(record)).kind, Kind::Document)
    }

    pub fn split_count(&self) -> usize {
        self.splits.len()
    }
}
