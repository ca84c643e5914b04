//! Expands a glob. The `glob` crate's own walk passes over names that are not UTF-8, or panics.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use glob::Pattern;
use walkdir::WalkDir;

use crate::error::Result;
use crate::io::storage::is_ignored;
use crate::net::Control;

/// Returns the paths that match a glob, in no order, spelt as the user typed them. Wildcards skip
/// hidden files and markers such as `_SUCCESS`. A directory that cannot be listed is returned
/// itself, so that reading it reports the cause.
pub fn expand(base: &Path, pattern: &Path, control: &Control) -> Result<Vec<PathBuf>> {
    let (mut paths, mut unlisted) = (vec![PathBuf::new()], Vec::new());
    for part in pattern {
        let text = part.to_string_lossy();
        let wildcard = Pattern::new(&text).ok().filter(|_| text.contains(['*', '?', '[']));
        let Some(wildcard) = wildcard else {
            paths.iter_mut().for_each(|path| path.push(part));
            continue;
        };
        let is_deep = text == "**";
        let is_match = |name: &OsStr| {
            (text.starts_with('.') || !is_ignored(name))
                && (is_deep || wildcard.matches(&name.to_string_lossy()))
        };
        for directory in std::mem::take(&mut paths) {
            let root = Path::new(".").join(base).join(&directory);
            let typed = |real: &Path| {
                directory.iter().chain(real.strip_prefix(&root).unwrap_or(real)).collect()
            };
            let walk = WalkDir::new(&root).follow_links(is_deep).max_depth(if is_deep {
                usize::MAX
            } else {
                1
            });
            for entry in walk
                .into_iter()
                .filter_entry(|entry| entry.depth() == 0 || is_match(entry.file_name()))
            {
                control.check()?;
                match entry {
                    Ok(entry)
                        if is_deep && entry.path().is_dir() || !is_deep && entry.depth() == 1 =>
                    {
                        paths.push(typed(entry.path()))
                    }
                    Err(fault)
                        if fault.io_error().is_some_and(|cause| !is_absence(cause.kind())) =>
                    {
                        unlisted.extend(fault.path().map(typed))
                    }
                    _ => {}
                }
            }
        }
    }
    let may_exist = |path: &PathBuf| {
        !base.join(path).symlink_metadata().is_err_and(|cause| is_absence(cause.kind()))
    };
    paths.iter_mut().filter(|path| path.as_os_str().is_empty()).for_each(|here| here.push("."));
    paths.retain(may_exist);
    Ok([paths, unlisted].concat())
}

fn is_absence(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::NotFound | ErrorKind::NotADirectory)
}
