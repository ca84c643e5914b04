//! The record of which files under `kept/` are nearjoin's. They bear their inputs' names, so
//! nothing else tells them from a user's own.
//!
//! A journal is a dot file of names, each ended by a zero byte. It is named after its contents, so
//! hosts that claim the same names write the same file, and hosts that claim others lose none.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use foldhash::HashSet;
use twox_hash::XxHash3_128;

use super::disk;
use crate::error::{Error, IoContext, Result};
use crate::setting::OUT;

pub const KEPT: &str = "kept";
const PREFIX: &str = ".nearjoin-kept-";

/// Up to this many files, syncing each beats waiting for everything else on the file system.
const FEW_FILES: usize = 64;

/// Journals `names` and makes their directories. Fails if someone else's file has one of them.
pub fn claim(result: &Path, names: &[PathBuf]) -> Result<()> {
    let kept = result.join(KEPT);
    if let Some(name) = names.iter().find(|name| !stays_inside(name)) {
        let (name, kept) = (name.display(), kept.display());
        return Err(Error::failed(format!("cannot keep {name}: it would lie outside {kept}")));
    }
    // Files are looked for before the journals are read: another host journals before it writes.
    let mut taken = Vec::new();
    for name in names {
        taken.extend(disk::exists(&kept.join(name))?.then_some(name));
    }
    let ours = read(&journals(result)?)?;
    if let Some(name) = taken.into_iter().find(|name| !ours.contains(*name)) {
        return Err(in_the_way(&kept.join(name)));
    }

    fs::create_dir_all(&kept).cannot("create", &kept)?;
    let ended = names.iter().flat_map(|name| [name.as_os_str().as_bytes(), b"\0"]);
    let bytes = ended.collect::<Vec<_>>().concat();
    let journal = format!("{PREFIX}{:032x}", XxHash3_128::oneshot(&bytes));
    disk::write_atomically(result, &journal, &bytes)?;
    for directory in directories(&kept, names.iter().map(PathBuf::as_path)) {
        fs::create_dir_all(&directory).cannot("create", &directory)?;
    }
    Ok(())
}

pub fn sync(result: &Path, names: &[&Path]) -> Result<()> {
    let kept = result.join(KEPT);
    if names.len() > FEW_FILES && disk::sync_file_system(&kept)? {
        return Ok(());
    }
    let files = names.iter().map(|name| kept.join(name));
    files.chain(directories(&kept, names.iter().copied())).try_for_each(|path| disk::sync(&path))
}

/// Removes the journalled files, the directories that this empties, and last the journals.
pub fn clear(result: &Path) -> Result<()> {
    let kept = result.join(KEPT);
    let journals = journals(result)?;
    let names = read(&journals)?;
    for name in &names {
        disk::remove(&kept.join(name))?;
    }
    for directory in directories(&kept, names.iter().map(PathBuf::as_path)).rev() {
        disk::remove_if_empty(&directory)?;
    }
    // Or a crash could bring back files that no journal lists.
    sync(result, &names.iter().map(PathBuf::as_path).collect::<Vec<_>>())?;
    journals.iter().try_for_each(|journal| disk::remove(journal))
}

pub fn in_the_way(path: &Path) -> Error {
    Error::failed(format!(
        "{} is in the way, and nearjoin did not write it; move it or choose another {OUT}",
        path.display()
    ))
}

fn journals(result: &Path) -> Result<Vec<PathBuf>> {
    disk::list(result, |name| name.starts_with(PREFIX))
}

fn read(journals: &[PathBuf]) -> Result<HashSet<PathBuf>> {
    let mut names = HashSet::default();
    for path in journals {
        let bytes = disk::read(path)?.unwrap_or_default();
        let listed = bytes.split(|&byte| byte == 0).map(|name| Path::new(OsStr::from_bytes(name)));
        names.extend(listed.filter(|name| stays_inside(name)).map(Path::to_path_buf));
    }
    Ok(names)
}

fn stays_inside(name: &Path) -> bool {
    name.file_name().is_some()
        && name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}

/// Every directory from `kept` down to the named files, parents first.
fn directories<'a>(
    kept: &Path,
    names: impl Iterator<Item = &'a Path>,
) -> impl DoubleEndedIterator<Item = PathBuf> {
    let parents: HashSet<_> = names.filter_map(Path::parent).collect();
    let all: BTreeSet<_> = parents.into_iter().flat_map(Path::ancestors).collect();
    all.into_iter().map(|directory| kept.join(directory).components().collect())
}
