//! The file format of every checkpoint: batches of words, and a checksum.
//!
//! The checksum also covers a text that describes the settings and the input, so a torn file and a
//! stale one are both simply not used.

use std::hash::Hasher;
use std::io::{self, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use bytemuck::{cast_slice, cast_slice_mut};
use twox_hash::XxHash3_64;

use crate::error::{IoContext, Result};
use crate::io::output::folder::{Appears, Folder, NewFile};

/// Marks the end of the batches. It is written where the next batch's two lengths would be.
const END: [u64; 2] = [u64::MAX; 2];
/// Raised whenever the rows in a checkpoint change, so that older checkpoints count as stale.
const LAYOUT: u32 = 3;
const BUFFER_BYTES: usize = 64 << 10;

fn hasher_for(identity: &str) -> XxHash3_64 {
    let mut hasher = XxHash3_64::new();
    hasher.write(format!("{} {LAYOUT} {identity}", env!("CARGO_PKG_VERSION")).as_bytes());
    hasher
}

/// Writes a checkpoint file, which appears under its name only once `seal` is called.
pub struct CheckpointWriter {
    path: PathBuf,
    file: BufWriter<Box<dyn NewFile>>,
    hasher: XxHash3_64,
}

impl CheckpointWriter {
    pub fn create(folder: &dyn Folder, name: &Path, identity: &str) -> Result<Self> {
        let path = folder.path(name);
        let file = folder.create(name, Appears::WhenFinished).cannot("write", &path)?;
        Ok(Self {
            path,
            file: BufWriter::with_capacity(BUFFER_BYTES, file),
            hasher: hasher_for(identity),
        })
    }

    /// Appends one batch, which consists of two lists of words.
    pub fn append(&mut self, first: &[u64], second: &[u64]) -> Result<()> {
        self.write(&[&[first.len() as u64, second.len() as u64], first, second])
    }

    /// Writes `totals` and the checksum, and finishes the file. [`replay`] returns the totals.
    pub fn seal(mut self, totals: [u64; 2]) -> Result<()> {
        self.write(&[&END, &totals])?;
        self.write(&[&[self.hasher.finish()]])?;
        let file = self.file.into_inner().map_err(io::Error::from);
        file.and_then(|file| file.finish()).cannot("write", &self.path)
    }

    fn write(&mut self, pieces: &[&[u64]]) -> Result<()> {
        for words in pieces {
            self.hasher.write(cast_slice(words));
            self.file.write_all(cast_slice(words)).cannot("write", &self.path)?;
        }
        Ok(())
    }
}

/// Whether the file is whole and was made for `identity`. `None` if there is no such file.
pub fn verify(folder: &dyn Folder, name: &Path, identity: &str) -> Result<Option<bool>> {
    let Some(mut file) = folder.open(name)? else { return Ok(None) };
    // The last eight bytes read are held back, for they may be the checksum.
    let (mut hasher, mut bytes) = (hasher_for(identity), Vec::with_capacity(BUFFER_BYTES + 8));
    let mut fill = |bytes: &mut Vec<u8>| file.by_ref().take(BUFFER_BYTES as u64).read_to_end(bytes);
    while fill(&mut bytes).cannot("read", &folder.path(name))? > 0 {
        let body = bytes.len().saturating_sub(8);
        hasher.write(&bytes[..body]);
        bytes.drain(..body);
    }
    Ok(Some(bytes == hasher.finish().to_ne_bytes()))
}

/// Calls `each` with the two lists of every batch in a checkpoint file, and returns the file's
/// totals. Call [`verify`] first.
pub fn replay(
    folder: &dyn Folder,
    name: &Path,
    identity: &str,
    mut each: impl FnMut(&[u64], &[u64]) -> Result<()>,
) -> Result<[u64; 2]> {
    /// No real batch is nearly this long, so a greater length means that the file has changed since
    /// it was verified.
    const MAX_WORDS: u64 = 1 << 32;
    let path = folder.path(name);
    let replaced = || {
        Err(io::Error::other("another run has replaced it; give each run its own work directory"))
    };
    let file =
        folder.open(name)?.ok_or(io::Error::from(ErrorKind::NotFound)).cannot("read", &path)?;
    let (mut file, mut hasher) =
        (BufReader::with_capacity(BUFFER_BYTES, file), hasher_for(identity));
    let mut read = |words: &mut [u64]| -> Result<u64> {
        let hash_before = hasher.finish();
        file.read_exact(cast_slice_mut(words)).cannot("read", &path)?;
        hasher.write(cast_slice(words));
        Ok(hash_before)
    };
    let (mut sizes, mut words) = ([0; 2], Vec::new());
    while read(&mut sizes).map(|_| sizes != END)? {
        if sizes.iter().any(|&size| size > MAX_WORDS) {
            return replaced().cannot("read", &path);
        }
        words.resize((sizes[0] + sizes[1]) as usize, 0);
        read(&mut words)?;
        let (first, second) = words.split_at(sizes[0] as usize);
        each(first, second)?;
    }
    let mut checksum = [0];
    read(&mut sizes)?;
    match read(&mut checksum)? == checksum[0] {
        true => Ok(sizes),
        false => replaced().cannot("read", &path),
    }
}
