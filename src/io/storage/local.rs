//! The file system of this machine: files, directories and globs.

mod file;
mod pattern;

use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

pub use file::OpenFile;
use file::{LocalFile, identity};
use walkdir::WalkDir;

use super::{Listed, Locations, Storage, StoredFile, is_ignored};
use crate::error::Result;
use crate::net::Control;

pub struct Local;

impl Storage for Local {
    fn handles(&self, _: &Path, _: &Locations) -> bool {
        true
    }

    fn list(
        &self,
        argument: &Path,
        locations: &Locations,
        control: &Control,
    ) -> Result<Vec<Listed>> {
        let store = locations.store.as_ref().and_then(|store| store.metadata().ok());
        let store = store.as_ref().map(identity);
        let mut lister = Lister { base: &locations.base, store, control, listed: Vec::new() };
        let is_pattern =
            |part: &Component| part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
        let fixed = argument.components().take_while(|part| !is_pattern(part)).count();
        // The argument is a glob only if no file has that exact name. If the check itself fails, as
        // for lack of permission, `add` reports the cause.
        let is_absent = |error: std::io::Error| {
            use std::io::ErrorKind::{InvalidFilename, NotADirectory, NotFound};
            matches!(error.kind(), NotFound | NotADirectory | InvalidFilename)
        };
        if fixed == argument.components().count()
            || !lister.base.join(argument).symlink_metadata().is_err_and(is_absent)
        {
            lister.add(argument, None)?;
        } else {
            lister.add_matches(argument, fixed)?;
        }
        Ok(lister.listed)
    }
}

/// Lists the files of one input argument. Paths stay as the user typed them, because they become
/// the names of records. `base` is prepended only to access the file system.
struct Lister<'a> {
    base: &'a Path,
    /// The device and inode of the run's store directory, which must not be read as input.
    store: Option<(u64, u64)>,
    control: &'a Control,
    listed: Vec<Listed>,
}

const STORE: &str = "the store";

impl Lister<'_> {
    /// Adds the paths that match a glob. `fixed` counts its components before the first wildcard.
    fn add_matches(&mut self, pattern: &Path, fixed: usize) -> Result<()> {
        let mut paths = pattern::expand(self.base, pattern, self.control)?;
        paths.retain(|path| !path.file_name().is_some_and(is_ignored));
        // `**` matches a directory and also its contents, so keep only the outermost paths.
        paths.sort();
        paths.dedup_by(|inner, outer| inner.starts_with(outer));
        paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        if paths.is_empty() {
            self.listed.push(Listed::Unreadable(
                pattern.into(),
                "no file matches; check the pattern".into(),
            ));
        }
        paths.iter().try_for_each(|path| {
            self.add(path, Some(path.components().count().saturating_sub(fixed)))
        })
    }

    /// Adds a file or a directory. If a glob matched `path`, `matched` counts its components from
    /// the first wildcard on.
    fn add(&mut self, path: &Path, matched: Option<usize>) -> Result<()> {
        self.control.check()?;
        let real = self.base.join(path);
        let listed = match real.metadata() {
            Err(cause) => unopenable(path.into(), &cause),
            Ok(found) if matched.is_some() && self.store == Some(identity(&found)) => {
                Listed::LeftOut(path.into(), STORE)
            }
            Ok(found) if found.is_dir() => {
                Listed::Directory(path.into(), self.walk(path, matched.unwrap_or(0))?)
            }
            Ok(found) => {
                let blob = Arc::new(LocalFile::new(real, &found));
                Listed::File(StoredFile { path: path.into(), depth: matched.unwrap_or(1), blob })
            }
        };
        self.listed.push(listed);
        Ok(())
    }

    /// The files beneath a directory, in byte order of their paths.
    fn walk(&mut self, directory: &Path, depth: usize) -> Result<Vec<StoredFile>> {
        let (root, mut files) = (self.base.join(directory), Vec::new());
        let typed = |real: &Path| match real.strip_prefix(&root) {
            Ok(beneath) if beneath != Path::new("") => directory.join(beneath),
            _ => directory.into(),
        };
        let entries = WalkDir::new(&root).follow_links(true).into_iter();
        let mut entries =
            entries.filter_entry(|entry| entry.depth() == 0 || !is_ignored(entry.file_name()));
        while let Some(entry) = entries.next() {
            self.control.check()?;
            let entry = match entry {
                Ok(entry) => entry,
                Err(fault) => {
                    let real = fault.path().unwrap_or(&root);
                    self.listed.extend(unwalkable(typed(real), real, fault.io_error()));
                    continue;
                }
            };
            let path = typed(entry.path());
            match entry.path().metadata() {
                Err(cause) => self.listed.push(unopenable(path, &cause)),
                Ok(found) if found.is_file() => {
                    let depth = depth + entry.depth();
                    files.push(StoredFile {
                        path,
                        depth,
                        blob: Arc::new(LocalFile::new(entry.into_path(), &found)),
                    });
                }
                Ok(found) if entry.depth() > 0 && self.store == Some(identity(&found)) => {
                    entries.skip_current_dir();
                    self.listed.push(Listed::LeftOut(path, STORE));
                }
                Ok(found) if found.is_dir() => {}
                Ok(_) => self.listed.push(Listed::LeftOut(path, "not a regular file")),
            }
        }
        files.sort_by(|a, b| a.path.as_os_str().cmp(b.path.as_os_str()));
        Ok(files)
    }
}

fn unopenable(path: PathBuf, cause: &io::Error) -> Listed {
    Listed::Unreadable(path, format!("cannot open it: {cause}; check the path and its permissions"))
}

/// Classifies an entry that a directory walk could not enter. `cause` is `None` for a link loop.
/// Returns `None` for a name that is ignored anyway.
fn unwalkable(path: PathBuf, real: &Path, cause: Option<&io::Error>) -> Option<Listed> {
    let is_dangling = |cause: &io::Error| {
        let leads_nowhere = matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory);
        (leads_nowhere || cause.raw_os_error() == Some(libc::ELOOP)) && real.is_symlink()
    };
    Some(match cause {
        _ if real.file_name().is_some_and(is_ignored) => return None,
        None => Listed::LeftOut(path, "a link that loops"),
        Some(cause) if is_dangling(cause) => Listed::LeftOut(path, "a link to nothing"),
        Some(cause) => {
            Listed::Unreadable(path, format!("cannot list it: {cause}; check its permissions"))
        }
    })
}
