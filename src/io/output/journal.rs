//! Journals, which list the files under `kept/` that nearjoin wrote. Those files have their inputs'
//! names, so nothing else distinguishes them from a user's own.
//!
//! A journal is a dot file of names, each ended by a zero byte. Its own name is a hash of its
//! contents, so hosts that list the same names write the same file, and hosts that list different
//! names do not overwrite each other's.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use foldhash::HashSet;
use twox_hash::XxHash3_128;

use super::folder::{Folder, IfTaken};
use crate::error::{Error, Result};
use crate::setting::OUT;

pub const KEPT: &str = "kept";
const PREFIX: &str = ".nearjoin-kept-";

/// Records `names` as nearjoin's files under `kept/`, and creates their directories. Fails if a
/// file that nearjoin did not write already has one of the names.
pub fn claim(result: &dyn Folder, names: &[PathBuf]) -> Result<()> {
    if let Some(name) = names.iter().find(|name| !stays_inside(name)) {
        let (name, kept) = (name.display(), result.path(KEPT.as_ref()));
        return Err(Error::failed(format!(
            "cannot keep {name}: it would lie outside {}",
            kept.display()
        )));
    }
    let files: Vec<_> = names.iter().map(|name| Path::new(KEPT).join(name)).collect();
    // Look for files before reading the journals. Another host writes its journal before its files,
    // so any file of its that is found here is already listed.
    let taken = result.taken(&files)?;
    if !taken.is_empty() {
        let ours: HashSet<_> = Journals::read(result)?.files.into_iter().collect();
        if let Some(file) = taken.iter().find(|file| !ours.contains(*file)) {
            return Err(in_the_way(&result.path(file)));
        }
    }

    result.create_directory(KEPT.as_ref())?;
    let ended = names.iter().flat_map(|name| [name.as_os_str().as_bytes(), b"\0"]);
    let bytes = ended.collect::<Vec<_>>().concat();
    let journal = format!("{PREFIX}{:032x}", XxHash3_128::oneshot(&bytes));
    result.put(journal.as_ref(), &bytes, IfTaken::Replace)?;
    directories(&files).iter().try_for_each(|directory| result.create_directory(directory))
}

/// Flushes the files that exist, and the directories above them, to disk.
pub fn sync(result: &dyn Folder, files: &[PathBuf]) -> Result<()> {
    result.sync(&[files, &directories(files)].concat())
}

/// A result's journals (lists of the files that nearjoin wrote under `kept/`), and the files
/// listed.
#[derive(Default)]
pub struct Journals {
    journals: Vec<PathBuf>,
    files: Vec<PathBuf>,
}

impl Journals {
    pub fn read(result: &dyn Folder) -> Result<Self> {
        let mut found = Self::default();
        for (journal, _) in result.list("".as_ref(), &|name| name.starts_with(PREFIX))? {
            let bytes = result.read(&journal, u64::MAX)?.unwrap_or_default();
            let names =
                bytes.split(|&byte| byte == 0).map(|name| Path::new(OsStr::from_bytes(name)));
            found.files.extend(
                names.filter(|name| stays_inside(name)).map(|name| Path::new(KEPT).join(name)),
            );
            found.journals.push(journal);
        }
        Ok(found)
    }

    /// Whether any file that the journals list still exists.
    pub fn have_files_in(&self, result: &dyn Folder) -> Result<bool> {
        Ok(!result.taken(&self.files)?.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.journals.is_empty()
    }

    /// Removes the files, the directories that this empties, and last the journals.
    pub fn remove(&self, result: &dyn Folder) -> Result<()> {
        result.remove(&self.files)?;
        directories(&self.files)
            .iter()
            .rev()
            .try_for_each(|directory| result.remove_if_empty(directory))?;
        // Sync before removing the journals, or a crash could bring back files that none lists.
        sync(result, &self.files)?;
        result.remove(&self.journals)
    }
}

pub fn in_the_way(path: &Path) -> Error {
    Error::failed(format!(
        "{} is in the way, and nearjoin did not write it; move it or choose another {OUT}",
        path.display()
    ))
}

fn stays_inside(name: &Path) -> bool {
    name.file_name().is_some()
        && name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}

/// Every directory above the files, parents first.
fn directories(files: &[PathBuf]) -> Vec<PathBuf> {
    let parents: HashSet<_> = files.iter().filter_map(|file| file.parent()).collect();
    let all: BTreeSet<_> = parents.into_iter().flat_map(Path::ancestors).collect();
    all.into_iter()
        .filter(|path| !path.as_os_str().is_empty())
        .map(|path| path.components().collect())
        .collect()
}
