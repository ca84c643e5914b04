//! All the input of a run, as every process sees it.
//!
//! A [`Corpus`] is the files that discovery found, cut into splits. An [`Assignment`] shares those
//! among the workers, and each worker's [`Reader`] goes through its own.

mod assignment;
mod discover;
mod groups;
mod kept;
mod look_ahead;
mod places;
mod ranks;
mod reader;
mod reread;
mod shared_decoder;
mod sources;
mod splits;
mod stdin;
mod survey;

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

pub use assignment::Assignment;
use discover::{Discovery, Listing};
use ranks::RankedColumn;
pub use reader::{ReadRecord, Reader, ReaderSlot};
use shared_decoder::SharedDecoders;
pub use sources::Source;
pub use splits::split_of;
use splits::{MAX_SPLITS, Split};
pub use stdin::arriving;

use super::format::Numbering;
use super::format::chunk::Chunk;
use super::format::file::InputFile;
use super::{Input, Locations, ReadOptions};
use crate::error::{Error, Result};
use crate::metric::Content;
use crate::net::Broadcast;
use crate::setting::{CARRY, GROUP, of_other_side, split_at_setting};

pub struct Corpus {
    pub options: ReadOptions,
    /// The read options for the files of `--against`, whose fields may have other names.
    against_options: ReadOptions,
    pub warnings: Vec<String>,
    files: Vec<InputFile>,
    splits: Vec<Split>,
    sources: Vec<Source>,
    /// How many of `files` belong to INPUT. The rest belong to `--against`.
    own_files: usize,
    /// What is known about the values of each field that `--keep` ranks records by.
    ranked: Vec<RankedColumn>,
    /// Counts texts that are only a missing-value marker such as `NA`. See [`Self::take_marks`].
    marks: AtomicU64,
    decoders: SharedDecoders,
    peers: Option<Broadcast>,
}

/// Clears the errors of files that lack a `--group` or `--carry` field, provided that some
/// non-empty file has no error.
fn excuse_missing_labels(files: &mut [InputFile]) {
    if files.iter().any(|file| file.fault.is_none() && file.size() > 0) {
        for file in files {
            file.fault
                .take_if(|fault| matches!(split_at_setting(fault), Some((_, GROUP | CARRY, ""))));
        }
    }
}

impl Corpus {
    pub fn discover(inputs: &[Input], options: ReadOptions, locations: &Locations) -> Result<Self> {
        Self::of_two_sides((inputs, options.clone()), (&[], options), locations)
    }

    pub fn of_two_sides(
        (inputs, options): (&[Input], ReadOptions),
        (against, against_options): (&[Input], ReadOptions),
        locations: &Locations,
    ) -> Result<Self> {
        let own = Listing::new(inputs, &options, locations)?;
        let other = Listing::new(against, &against_options, locations)?;
        let split_bytes = splits::target_bytes(own.bytes() + other.bytes());
        let (mut found, peers) = (Discovery::default(), locations.peers.clone());
        found.add(own, split_bytes, peers.as_ref())?;
        let own_files = found.files.len();
        found.add(other, split_bytes, peers.as_ref())?;
        let (warnings, mut files) = (found.warnings(), found.files);
        let (own, other) = files.split_at_mut(own_files);
        [own, &mut *other].into_iter().for_each(excuse_missing_labels);
        other
            .iter_mut()
            .flat_map(|file| &mut file.fault)
            .for_each(|fault| *fault = of_other_side(fault));
        let fault = files.iter().find_map(|file| Some((file.path.display(), file.fault.as_ref()?)));
        if let Some((path, fault)) = fault.filter(|_| !options.skip_bad) {
            return Err(Error::input(format!("{path}: {fault}")));
        }
        let splits = splits::cut(&files, split_bytes);
        if splits.len() > MAX_SPLITS {
            return Err(Error::limit(format!(
                "the input has over {MAX_SPLITS} parts; gather small files into larger ones"
            )));
        }
        let sources = inputs.iter().chain(against).zip(found.by_input).enumerate().map(
            |(at, (input, files))| Source::new(input.name(), at >= inputs.len(), files, &splits),
        );
        let (decoders, ranked) = (SharedDecoders::default(), Vec::new());
        let mut corpus = Self {
            options,
            against_options,
            warnings,
            files,
            sources: sources.collect(),
            splits,
            own_files,
            ranked,
            marks: 0.into(),
            decoders,
            peers,
        };
        corpus.check_meaning()?;
        corpus.find_dimension()?;
        corpus.survey_groups()?;
        corpus.survey_ranks().map(|()| corpus)
    }

    /// Calls `each` with the content and dimension of every good record, in input order, until it
    /// returns false.
    pub fn each_record(&self, mut each: impl FnMut(Content<'_>, usize) -> bool) -> Result<()> {
        Reader::alone(self).read_all(|entry| {
            Ok(entry.record.map_or(true, |record| each(record.content, record.dimension)))
        })
    }

    /// Counts the records, good or bad, without parsing them. Every process must make this call,
    /// because each counts a share of the input.
    pub fn count_records(&self) -> Result<u64> {
        let Some(peers) = &self.peers else { return self.count_in(0..self.splits.len()) };
        Ok(peers.gather(self.count_in(peers.share(self.splits.len()))?)?.into_iter().sum())
    }

    fn count_in(&self, splits: Range<usize>) -> Result<u64> {
        let (mut count, mut chunk) = (0, Chunk::default());
        for index in splits {
            let extent = &self.splits[index].extent;
            let is_rows = matches!(self.numbering(index), Numbering::Rows | Numbering::Index);
            if is_rows && extent.range.end < u64::MAX {
                count += extent.range.end - extent.range.start;
                continue;
            }
            let mut chunks = self.open(index).map_err(|failure| self.read_error(index, failure))?;
            while chunks.next(&mut chunk).map_err(|failure| self.read_error(index, failure))? {
                self.options.control.check()?;
                count += chunk.frames.len() as u64;
            }
        }
        Ok(count)
    }

    /// Returns how many texts that are only a missing-value marker, such as `NA`, this process's
    /// workers have read since the last call.
    pub fn take_marks(&self) -> u64 {
        self.marks.swap(0, Ordering::Relaxed)
    }

    pub fn assign(&self, workers: usize) -> Assignment {
        Assignment::new(&self.splits, workers)
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(InputFile::size).sum()
    }

    /// The memory that this list of files and splits itself takes.
    pub fn footprint(&self) -> usize {
        let paths: usize = self.files.iter().map(|file| file.path.as_os_str().len()).sum();
        2 * (2 * paths + size_of_val(&self.files[..]) + 2 * size_of_val(&self.splits[..]))
    }

    /// Each file's name and size, which every host must agree on.
    pub fn listing(&self) -> Vec<(String, u64)> {
        self.files.iter().map(|file| (file.path.display().to_string(), file.size())).collect()
    }

    /// The paths of the input files that are on the local file system.
    pub fn local_paths(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().filter_map(|file| file.blob.local_path())
    }

    /// Returns a string that must be unchanged for a checkpoint of this split to be reused. `None`
    /// if the file has no version, as with a pipe.
    pub fn identity(&self, split: usize) -> Option<String> {
        let (file, range) = (self.file_at(split), &self.splits[split].extent.range);
        let options = self.options_at(split).identity();
        Some(format!("{:?} {} {split} {range:?} {options}", file.path, file.blob.version()?))
    }

    fn file_at(&self, split: usize) -> &InputFile {
        &self.files[self.splits[split].file]
    }

    fn options_at(&self, split: usize) -> &ReadOptions {
        if self.splits[split].file < self.own_files { &self.options } else { &self.against_options }
    }

    fn numbering(&self, split: usize) -> Numbering {
        self.file_at(split).reader.numbering()
    }

    pub fn file_of(&self, record: u64) -> usize {
        self.splits[split_of(record)].file
    }

    pub fn file_name(&self, file: usize) -> String {
        self.files[file].path.display().to_string()
    }

    pub fn file_size(&self, file: usize) -> u64 {
        self.files[file].size()
    }

    /// The indexes of the files of INPUT, as opposed to those of `--against`.
    pub fn own_files(&self) -> Range<usize> {
        0..self.own_files
    }

    /// The record number at which `--against` starts. All records of INPUT have lower numbers.
    pub fn boundary(&self) -> u64 {
        splits::number(self.own_splits(), 0, 0)
    }

    /// How many splits belong to INPUT. Those of `--against` follow them.
    fn own_splits(&self) -> usize {
        self.splits.partition_point(|split| split.file < self.own_files)
    }

    /// Whether a record can be read again without reading what comes before it in its file.
    pub fn is_seekable(&self, record: u64) -> bool {
        let file = self.file_at(split_of(record));
        file.reader.is_seekable(file) || file.reader.numbering() == Numbering::Index
    }

    /// Whether the record is a whole file, so that its path is a stable name even without an id.
    pub fn is_whole_file(&self, record: u64) -> bool {
        self.numbering(split_of(record)) == Numbering::WholeFile
    }

    pub fn split_count(&self) -> usize {
        self.splits.len()
    }
}
