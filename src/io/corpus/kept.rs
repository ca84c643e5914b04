//! Writes an input file again, less some of its records.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use foldhash::{HashMap, HashSet};

use crate::io::codec::Compression;
use crate::io::format::chunk::{CHUNK_BYTES, Chunk, ReadFailure};
use crate::io::format::file::{InputFile, Kind, WHOLE};
use crate::io::format::{npy, parquet};
use crate::io::{Corpus, Place, RecordLimits};

/// The places of the records that go, in order.
pub type Gaps<'a> = &'a mut dyn FnMut() -> io::Result<Option<Range<u64>>>;

impl InputFile {
    /// The last `depth` components of its path.
    fn kept_name(&self, depth: usize) -> PathBuf {
        if self.spool.is_some() && self.path.extension().is_none() {
            let format = match &self.kind {
                Kind::JsonLines => "jsonl",
                Kind::JsonArray { .. } => "json",
                Kind::Csv(_) => "csv",
                Kind::Parquet(_) => "parquet",
                Kind::Matrix(matrix) => matrix.rows.map_or("fvecs", |_| "npy"),
                _ => "txt",
            };
            let packing = match self.wrapping.compression {
                Compression::None => "",
                Compression::Gzip => ".gz",
                Compression::Zstd => ".zst",
            };
            return format!("stdin.{format}{packing}").into();
        }
        let parts: Vec<_> =
            self.path.components().filter(|part| matches!(part, Component::Normal(_))).collect();
        parts[parts.len().saturating_sub(depth.max(1))..].iter().collect()
    }
}

impl Corpus {
    /// A name under `kept/` for each file of INPUT. Names that clash take in more of their paths.
    pub fn kept_names(&self) -> Vec<PathBuf> {
        let sources = &self.sources[self.own_files()];
        let mut names: Vec<_> =
            sources.iter().map(|source| source.kept_name(source.depth)).collect();
        for extra in 1..64 {
            let mut counts = HashMap::<&Path, usize>::default();
            names.iter().for_each(|name| *counts.entry(name).or_default() += 1);
            let directories: HashSet<_> =
                names.iter().flat_map(|name| name.ancestors().skip(1)).collect();
            let clashes = |name: &Path| counts[name] > 1 || directories.contains(name);
            let clashing: Vec<_> = (0..names.len()).filter(|&file| clashes(&names[file])).collect();
            let longer = |&file: &usize| sources[file].kept_name(sources[file].depth + extra);
            // Where paths run out, as for a file given twice, its place in the input decides.
            let stuck = extra == 63 || clashing.iter().all(|file| longer(file) == names[*file]);
            for file in clashing {
                names[file] = if stuck {
                    Path::new(&format!("input-{file}")).join(&names[file])
                } else {
                    longer(&file)
                };
            }
            if stuck {
                break;
            }
        }
        names
    }

    /// What a record that goes leaves out of its file: bytes, or rows of Parquet.
    pub fn gap(&self, file: usize, place: Place) -> Range<u64> {
        match self.sources[file].kind {
            Kind::Parquet(_) => place.line..place.line + 1,
            _ => place.offset..place.offset + place.length,
        }
    }

    /// Calls `create` unless nothing of the file is left. Of its records, `good` could be read,
    /// and `gone` of those are among the gaps.
    pub fn write_kept<W: Write + Send>(
        &self,
        file: usize,
        (good, gone): (u64, u64),
        gaps: Gaps<'_>,
        create: impl FnOnce() -> io::Result<W>,
    ) -> io::Result<()> {
        let (source, limits) = (&self.sources[file], &self.options.limits);
        match &source.kind {
            Kind::Unreadable | Kind::Held(_) => Ok(()),
            Kind::Document if good == gone => Ok(()),
            Kind::Parquet(_) => {
                let (mut chooser, mut failure) = (Chooser::new(gaps)?, Ok(()));
                let stays =
                    |row| chooser.stays(row).map_err(|cause| failure = Err(cause)).unwrap_or(true);
                parquet::copy(source.file()?, create()?, limits, stays)
                    .map_err(io::Error::other)
                    .and(failure)
            }
            Kind::JsonArray { .. } => {
                source.wrapping.wrap(create()?, |out| copy_elements(source, limits, gaps, out))
            }
            Kind::Matrix(matrix) if matrix.rows.is_some() => {
                source.wrapping.wrap(create()?, |out| {
                    out.write_all(&npy::header(matrix, good - gone))?;
                    copy_between(source, matrix.header_bytes, limits, gaps, out)
                })
            }
            _ => source.wrapping.wrap(create()?, |out| copy_between(source, 0, limits, gaps, out)),
        }?;
        source.check_unchanged()
    }
}

fn copy_between(
    source: &InputFile,
    mut at: u64,
    limits: &RecordLimits,
    gaps: Gaps<'_>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut stream = BufReader::with_capacity(CHUNK_BYTES, source.stream(at, limits)?.0);
    let mut pass = |count: u64, out: &mut dyn Write| {
        let mut part = stream.by_ref().take(count);
        while let bytes @ [_, ..] = part.fill_buf()? {
            let length = bytes.len();
            out.write_all(bytes)?;
            part.consume(length);
        }
        io::Result::Ok(())
    };
    while let Some(gap) = gaps()? {
        pass(gap.start - at, out)?;
        if gap.end == u64::MAX {
            return Ok(());
        }
        pass(gap.end - gap.start, &mut io::sink())?;
        at = gap.end;
    }
    pass(u64::MAX, out)
}

fn copy_elements(
    source: &InputFile,
    limits: &RecordLimits,
    gaps: Gaps<'_>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let (mut chunks, mut chunk) = (source.chunks(WHOLE, 0, limits)?, Chunk::default());
    let (mut chooser, mut before) = (Chooser::new(gaps)?, "\n");
    out.write_all(b"[")?;
    while chunks.next(&mut chunk).map_err(|ReadFailure(_, reason)| io::Error::other(reason))? {
        for frame in &chunk.frames {
            if let (true, Ok(body)) = (chooser.stays(frame.place.offset)?, &frame.body) {
                out.write_all(std::mem::replace(&mut before, ",\n").as_bytes())?;
                out.write_all(&chunk.bytes[body.clone()])?;
            }
        }
    }
    out.write_all(b"\n]\n")
}

/// Says whether each record stays, when asked in order.
struct Chooser<'a> {
    gaps: Gaps<'a>,
    next: Option<Range<u64>>,
}

impl<'a> Chooser<'a> {
    fn new(gaps: Gaps<'a>) -> io::Result<Self> {
        Ok(Self { next: gaps()?, gaps })
    }

    fn stays(&mut self, offset: u64) -> io::Result<bool> {
        while self.next.as_ref().is_some_and(|gap| gap.end <= offset) {
            self.next = (self.gaps)()?;
        }
        Ok(self.next.as_ref().is_none_or(|gap| offset < gap.start))
    }
}
