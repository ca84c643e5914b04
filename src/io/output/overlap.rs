//! Keeps what a run writes apart from what it reads. The arguments are checked before anything is
//! listed, and the files that were found are checked afterwards, by identity.

use std::os::unix::fs::MetadataExt;
use std::path::{self, Component, Path, PathBuf};

use foldhash::{HashMap, HashSet};
use glob::{MatchOptions, Pattern};

use super::disk;
use crate::error::{IoContext, Result};

/// Returns the first input that contains or lies within one of the output directories `places`,
/// following links. A glob also counts if it would match `future_file` or a directory above it.
pub fn find<'a>(
    places: &[PathBuf],
    future_file: &Path,
    inputs: &'a [PathBuf],
) -> Option<&'a PathBuf> {
    let mut places: Vec<_> = places.iter().map(|place| resolve(place)).collect();
    places.sort();
    places.dedup_by(|inner, outer| inner.starts_with(outer));
    let future_file = resolve(future_file);
    let mut parents = HashMap::default();

    inputs.iter().filter(|input| input.as_os_str() != "-").find(|input| {
        let found = input.symlink_metadata().ok();
        // Thousands of inputs may share a few directories, so resolve each directory only once.
        let real = match (&found, input.parent(), input.file_name()) {
            (Some(found), Some(parent), Some(name)) if found.is_file() => {
                parents.entry(parent).or_insert_with(|| resolve(parent)).join(name)
            }
            _ => resolve(input),
        };
        places.iter().any(|place| real.starts_with(place) || place.starts_with(&real))
            || found.is_none() && glob_reaches(&real, &future_file)
    })
}

/// The first of the `files` that lies beneath one of the `directories`, whatever link, glob or
/// mount led to it.
pub fn first_inside<'a>(
    directories: &[PathBuf],
    files: impl Iterator<Item = &'a Path>,
) -> Result<Option<&'a Path>> {
    let identity = |path: &Path| {
        let found = disk::if_present(path.metadata()).cannot("read", path)?;
        Ok(found.map(|found| (found.dev(), found.ino())))
    };
    let guarded = directories
        .iter()
        .filter_map(|path| identity(path).transpose())
        .collect::<Result<Vec<_>>>()?;
    let mut cleared = HashSet::default();
    for file in files.take_while(|_| !guarded.is_empty()) {
        // A file that cannot be reached is reported when it is read.
        let Some(real) = disk::if_present(file.canonicalize()).cannot("read", file)? else {
            continue;
        };
        for directory in
            real.ancestors().skip(1).take_while(|path| cleared.insert(path.to_path_buf()))
        {
            if identity(directory)?.is_some_and(|found| guarded.contains(&found)) {
                return Ok(Some(file));
            }
        }
    }
    Ok(None)
}

/// Makes a path absolute and resolves its links. Components that do not exist are kept as typed.
pub fn resolve(path: &Path) -> PathBuf {
    let absolute = path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.into());
    let mut real = PathBuf::new();
    for component in absolute.components() {
        if component == Component::ParentDir {
            real.pop();
        } else {
            real.push(component);
            real = real.canonicalize().unwrap_or(real);
        }
    }
    real
}

fn glob_reaches(glob: &Path, file: &Path) -> bool {
    let options = MatchOptions {
        require_literal_separator: true,
        require_literal_leading_dot: true,
        ..MatchOptions::new()
    };
    let pattern = glob.to_str().and_then(|glob| Pattern::new(glob).ok());
    pattern.is_some_and(|p| file.ancestors().any(|path| p.matches_path_with(path, options)))
}
