//! Names the files of `kept/`, and writes each in the format of its input file.

mod names;

use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::io::codec::Wrapping;
use crate::io::format::Numbering;
use crate::io::format::copy::{Gaps, Kept};
use crate::io::format::edit::{Edit, Edits};
use crate::io::format::file::InputFile;
use crate::io::{Corpus, Place};
use crate::net::Control;

/// A file smaller than this is compressed without helper threads.
const SMALL_FILE: u64 = 8 << 20;

impl Corpus {
    /// Returns the path under `kept/` of each file of INPUT.
    pub fn kept_names(&self) -> Vec<PathBuf> {
        names::distinct(self.files[self.own_files()].iter().map(names::root_and_name).collect())
    }

    /// Returns the range to omit from the file's copy in `kept/` if the record at `place` is
    /// removed.
    pub fn gap(&self, file: usize, place: Place) -> Range<u64> {
        self.files[file].reader.gap(place)
    }

    /// Fails if `trim` cannot rewrite the texts in this file.
    pub fn check_trimmable(&self, file: usize) -> Result<()> {
        let file = &self.files[file];
        match file.reader.text_field(&self.options) {
            Err(reason)
                if file.fault.is_none() && !file.reader.extents(file, u64::MAX >> 8).is_empty() =>
            {
                Err(Error::input(format!(
                    "{}: trim cannot rewrite it: {reason}; convert it, or choose another field",
                    file.path.display()
                )))
            }
            _ => Ok(()),
        }
    }

    /// Copies an input file, without the ranges in `gaps` and with `edits` applied, to a writer
    /// from `create`, and returns the writer. Returns `None` if the file is a single document that
    /// is not kept. `good` counts the file's readable records, and `gone` how many of those are
    /// removed.
    pub fn write_kept<W: Write + Send>(
        &self,
        file: usize,
        (good, gone): (u64, u64),
        (gaps, edits): (Gaps<'_>, &mut dyn FnMut() -> io::Result<Option<Edit>>),
        create: impl FnOnce() -> io::Result<W>,
    ) -> io::Result<Option<W>> {
        let (file, count) = (&self.files[file], good - gone);
        if file.reader.numbering() == Numbering::WholeFile && count == 0 {
            return Ok(None);
        }
        let mut to = Stoppable { writer: create()?, control: &self.options.control };
        let edits = Edits::new(edits, || file.reader.text_field(&self.options))?;
        let wrapping = Wrapping { helpers: self.helpers_for(file), ..file.wrapping };
        file.reader.copy(
            &InputFile { wrapping, ..file.clone() },
            Kept { count, gaps, edits },
            &self.options.limits,
            &mut to,
        )?;
        file.blob.check_unchanged().map(|()| Some(to.writer))
    }

    /// Returns how many extra threads compress this file's copy. One worker writes each file, so a
    /// large file borrows the cores of idle workers.
    fn helpers_for(&self, file: &InputFile) -> usize {
        if file.wrapping.codec.is_none() || file.unpacked < SMALL_FILE {
            return 0;
        }
        let all: u64 = self.files[self.own_files()].iter().map(|file| file.unpacked).sum();
        (self.options.limits.workers() as f64 * file.unpacked as f64 / all as f64).ceil() as usize
            - 1
    }
}

/// A writer that fails once the run has failed or been cancelled, to stop a long copy early.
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
