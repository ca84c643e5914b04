//! The files of `kept/`: what each is called, and having its format write it.

use std::io::{self, Write};
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use foldhash::{HashMap, HashSet};

use crate::io::codec::Wrapping;
use crate::io::format::Numbering;
use crate::io::format::copy::{Gaps, Kept};
use crate::io::format::file::InputFile;
use crate::io::{Corpus, Place};
use crate::net::Control;

/// A file under this size is not worth more threads.
const SMALL_FILE: u64 = 8 << 20;

/// The last `depth` components of the file's path.
fn kept_name(file: &InputFile, depth: usize) -> PathBuf {
    if file.reader.numbering() == Numbering::Index {
        return file.path.with_extension(file.reader.extension());
    }
    if file.blob.is_pipe() && file.path.extension().is_none() {
        let packing = file.wrapping.codec.map(|codec| format!(".{}", codec.extensions()[0]));
        return format!("stdin.{}{}", file.reader.extension(), packing.unwrap_or_default()).into();
    }
    let parts: Vec<_> =
        file.path.components().filter(|part| matches!(part, Component::Normal(_))).collect();
    parts[parts.len().saturating_sub(depth.max(1))..].iter().collect()
}

impl Corpus {
    /// A name under `kept/` for each file of INPUT. Names that clash take in more of their paths.
    pub fn kept_names(&self) -> Vec<PathBuf> {
        let files = &self.files[self.own_files()];
        let mut names: Vec<_> = files.iter().map(|file| kept_name(file, file.depth)).collect();
        for extra in 1..64 {
            let mut counts = HashMap::<&Path, usize>::default();
            names.iter().for_each(|name| *counts.entry(name).or_default() += 1);
            let directories: HashSet<_> =
                names.iter().flat_map(|name| name.ancestors().skip(1)).collect();
            let clashes = |name: &Path| counts[name] > 1 || directories.contains(name);
            let clashing: Vec<_> = (0..names.len()).filter(|&file| clashes(&names[file])).collect();
            let longer = |&file: &usize| kept_name(&files[file], files[file].depth + extra);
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

    /// What a record that goes leaves out of its file.
    pub fn gap(&self, file: usize, place: Place) -> Range<u64> {
        self.files[file].reader.gap(place)
    }

    /// Calls `create` unless nothing of the file is left, and gives back what that made. Of the
    /// file's records, `good` could be read, and `gone` of those are among the gaps.
    pub fn write_kept<W: Write + Send>(
        &self,
        file: usize,
        (good, gone): (u64, u64),
        gaps: Gaps<'_>,
        create: impl FnOnce() -> io::Result<W>,
    ) -> io::Result<Option<W>> {
        let (file, count) = (&self.files[file], good - gone);
        if file.reader.numbering() == Numbering::WholeFile && count == 0 {
            return Ok(None);
        }
        let mut to = Stoppable { writer: create()?, control: &self.options.control };
        let wrapping = Wrapping { helpers: self.helpers_for(file), ..file.wrapping };
        file.reader.copy(
            &InputFile { wrapping, ..file.clone() },
            Kept { count, gaps },
            &self.options.limits,
            &mut to,
        )?;
        file.blob.check_unchanged().map(|()| Some(to.writer))
    }

    /// One worker writes each file, so a large one is compressed on the cores of those that idle.
    fn helpers_for(&self, file: &InputFile) -> usize {
        if file.wrapping.codec.is_none() || file.unpacked < SMALL_FILE {
            return 0;
        }
        let all: u64 = self.files[self.own_files()].iter().map(|file| file.unpacked).sum();
        (self.options.limits.workers() as f64 * file.unpacked as f64 / all as f64).ceil() as usize
            - 1
    }
}

/// Ends the copying of a large file once the run has failed or was cancelled.
struct Stoppable<'a, W> {
    writer: W,
    control: &'a Control,
}

impl<W: Write> Write for Stoppable<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.control.check().map_err(io::Error::other)?;
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
