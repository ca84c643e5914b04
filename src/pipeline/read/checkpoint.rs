//! One worker's share of a finished split, kept under `--work-dir`.
//!
//! The file is batches of notes and keys, the split's totals, and a checksum. That also covers the
//! settings and the input's identity, so a torn file and a stale one are both simply not used.

use std::fs::{self, File};
use std::hash::Hasher;
use std::io::{self, BufReader, BufWriter, ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};

use bytemuck::{cast_slice, cast_slice_mut};
use tempfile::NamedTempFile;
use twox_hash::XxHash3_64;

use super::Input;
use crate::error::{IoContext, Result};
use crate::io::output::disk;

/// Stands where the sizes of another batch would.
const END: [u64; 2] = [u64::MAX; 2];

/// Does nothing where there is no work directory, or the input is a pipe.
pub struct Checkpoint(Option<Kept>);

struct Kept {
    path: PathBuf,
    hasher: XxHash3_64,
    draft: Option<BufWriter<NamedTempFile>>,
}

impl Checkpoint {
    pub fn of(input: &Input, split: usize, work: Option<(&Path, &str)>) -> Self {
        Self(work.and_then(|(directory, settings)| {
            let readers = input.assignment.readers(split);
            let index = input.assignment.reader_index(split, input.ctx.index)?;
            let (mut hasher, identity) = (XxHash3_64::new(), input.corpus.identity(split)?);
            hasher.write(format!("{} {settings} {identity}", env!("CARGO_PKG_VERSION")).as_bytes());
            let path = directory.join(format!(
                "{:04}/{split}-{index}-of-{}.split",
                split / 1000,
                readers.len()
            ));
            Some(Kept { path, hasher, draft: None })
        }))
    }

    /// Shows the notes and keys of each batch, and gives the totals, if the split was finished.
    pub fn replay(
        &self,
        stale: &mut u64,
        mut each: impl FnMut(&[u64], &[u64]) -> Result<()>,
    ) -> Result<Option<[u64; 2]>> {
        let Some(kept) = &self.0 else { return Ok(None) };
        let file = disk::if_present(disk::retry_stale(|| File::open(&kept.path)));
        let Some(mut file) = file.cannot("read", &kept.path)?.map(BufReader::new) else {
            return Ok(None);
        };
        if !kept.holds(&mut file).cannot("read", &kept.path)? {
            *stale += 1;
            return Ok(None);
        }
        let mut read =
            |words: &mut [u64]| file.read_exact(cast_slice_mut(words)).cannot("read", &kept.path);
        let (mut sizes, mut words) = ([0; 2], Vec::new());
        loop {
            read(&mut sizes)?;
            if sizes == END {
                return read(&mut sizes).map(|()| Some(sizes));
            }
            words.resize((sizes[0] + sizes[1]) as usize, 0);
            read(&mut words)?;
            let (notes, keys) = words.split_at(sizes[0] as usize);
            each(notes, keys)?;
        }
    }

    pub fn append(&mut self, notes: &[u64], keys: &[u64]) -> Result<()> {
        let Some(kept) = &mut self.0 else { return Ok(()) };
        kept.write(&[&[notes.len() as u64, keys.len() as u64], notes, keys])
            .cannot("write", &kept.path)
    }

    pub fn seal(self, totals: [u64; 2]) -> Result<()> {
        let Some(mut kept) = self.0 else { return Ok(()) };
        let mut seal = || {
            kept.write(&[&END, &totals])?;
            kept.write(&[&[kept.hasher.finish()]])?;
            let (file, draft) =
                kept.draft.take().ok_or(ErrorKind::NotFound)?.into_inner()?.into_parts();
            disk::close(file)?;
            io::Result::Ok(draft.persist(&kept.path)?)
        };
        seal().cannot("write", &kept.path)
    }
}

impl Kept {
    fn write(&mut self, pieces: &[&[u64]]) -> io::Result<()> {
        let draft = match &mut self.draft {
            Some(draft) => draft,
            None => {
                let directory = self.path.parent().ok_or(ErrorKind::NotFound)?;
                fs::create_dir_all(directory)?;
                self.draft.insert(BufWriter::new(disk::draft_in(directory)?))
            }
        };
        pieces.iter().try_for_each(|words| {
            self.hasher.write(cast_slice(words));
            draft.write_all(cast_slice(words))
        })
    }

    fn holds(&self, file: &mut BufReader<File>) -> io::Result<bool> {
        let (mut hasher, mut buffer) = (self.hasher.clone(), vec![0; 1 << 16]);
        let Some(length) = file.get_ref().metadata()?.len().checked_sub(8) else {
            return Ok(false);
        };
        let mut body = file.by_ref().take(length);
        while let count @ 1.. = body.read(&mut buffer)? {
            hasher.write(&buffer[..count]);
        }
        let mut checksum = [0; 8];
        file.read_exact(&mut checksum)?;
        file.rewind()?;
        Ok(u64::from_ne_bytes(checksum) == hasher.finish())
    }
}
