//! All the input of a run, as every process sees it.

mod assignment;
mod discover;
mod kept;
mod places;
mod reader;
mod reread;
mod shared_decoder;
mod splits;
mod stdin;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

pub use assignment::Assignment;
use discover::Discovery;
pub use reader::{ReadRecord, Reader, ReaderSlot};
pub use splits::split_of;
use splits::{MAX_SPLITS, Split};
pub use stdin::arriving;

use crate::error::{Error, Result};
use crate::io::corpus::shared_decoder::Dealers;
use crate::io::format::chunk::Chunk;
use crate::io::format::file::{InputFile, Kind};
use crate::io::{ReadOptions, Spools};
use crate::metric::{Content, Shape};

pub struct Corpus {
    pub options: ReadOptions,
    pub warnings: Vec<String>,
    pub(in crate::io) sources: Vec<InputFile>,
    pub(in crate::io) splits: Vec<Split>,
    /// The sources before those of `--against`.
    pub(in crate::io) own_sources: usize,
    pub(in crate::io) dealers: Dealers,
}

impl Corpus {
    pub fn discover(
        inputs: &[PathBuf],
        against: &[PathBuf],
        options: ReadOptions,
        spools: &Spools,
    ) -> Result<Self> {
        let mut found =
            Discovery { options: &options, spools, sources: Vec::new(), left_out: Vec::new() };
        inputs.iter().try_for_each(|input| found.add(input))?;
        let own_sources = found.sources.len();
        against.iter().try_for_each(|input| found.add(input))?;
        let Discovery { sources, left_out, .. } = found;
        let fault =
            sources.iter().find_map(|source| Some((source.path.display(), source.fault.as_ref()?)));
        if let Some((path, fault)) = fault.filter(|_| !options.skip_bad) {
            return Err(Error::failed(format!("{path}: {fault}")));
        }
        let mut corpus = Self::of(sources, own_sources, options)?;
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

    pub fn held(values: Arc<[crate::Value]>, options: ReadOptions) -> Result<Self> {
        Self::of(
            vec![InputFile { kind: Kind::Held(values), ..InputFile::new("records".into(), 1) }],
            1,
            options,
        )
    }

    fn of(sources: Vec<InputFile>, own_sources: usize, options: ReadOptions) -> Result<Self> {
        let splits = splits::cut(&sources);
        if splits.len() > MAX_SPLITS {
            return Err(Error::failed(format!(
                "the input has over {MAX_SPLITS} parts; gather small files into larger ones"
            )));
        }
        let mut corpus = Self {
            options,
            warnings: Vec::new(),
            sources,
            splits,
            own_sources,
            dealers: Dealers::default(),
        };
        if corpus.options.shape != Shape::Text && corpus.options.dimension.is_none() {
            let mut dimension = None;
            corpus.each_record(|content, length| {
                dimension = (content != Content::Empty).then_some(length);
                dimension.is_none()
            })?;
            corpus.options.dimension = dimension;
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
            let mut chunks = self.open(index).map_err(|failure| self.read_error(index, failure))?;
            while chunks.next(&mut chunk).map_err(|failure| self.read_error(index, failure))? {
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

    pub(in crate::io) fn source(&self, split: usize) -> &InputFile {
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
