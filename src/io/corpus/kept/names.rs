//! What each file is called under `kept/`.
//!
//! A file's *name* is its path beneath its INPUT argument, and its *root* is the rest of its path.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use foldhash::{HashMap, HashSet};

use crate::io::format::Numbering;
use crate::io::format::file::InputFile;

pub fn root_and_name(file: &InputFile) -> (PathBuf, PathBuf) {
    if file.reader.numbering() == Numbering::Index {
        return (PathBuf::new(), file.path.with_extension(file.reader.extension()));
    }
    if file.blob.is_pipe() && file.path.extension().is_none() {
        let packing = file.wrapping.codec.map(|codec| format!(".{}", codec.extensions()[0]));
        let name = format!("stdin.{}{}", file.reader.extension(), packing.unwrap_or_default());
        return (PathBuf::new(), name.into());
    }
    split(&file.path, file.depth.max(1))
}

/// Splits a path into a root and a name for `kept/`. The name is the last `depth` components,
/// extended to include every `key=value` directory, because those hold fields of the records.
fn split(path: &Path, depth: usize) -> (PathBuf, PathBuf) {
    let parts = Vec::from_iter(path.components().filter(|part| *part != Component::CurDir));
    let start = parts.len().saturating_sub(depth);
    let is_partition = |part: &Component| part.as_os_str().as_encoded_bytes().contains(&b'=');
    let (root, name) =
        parts.split_at(parts[..start].iter().position(is_partition).unwrap_or(start));
    (root.iter().collect(), tail(&PathBuf::from_iter(name), usize::MAX))
}

/// The last `count` components of a path, ignoring those such as `..` and `/` that could lead out
/// of a directory.
fn tail(path: &Path, count: usize) -> PathBuf {
    let parts =
        Vec::from_iter(path.components().filter(|part| matches!(part, Component::Normal(_))));
    parts[parts.len().saturating_sub(count)..].iter().collect()
}

/// Turns each file's (root, name) into a unique path under `kept/`. If any two names clash, each
/// root's files go into a separate directory.
pub fn distinct(files: Vec<(PathBuf, PathBuf)>) -> Vec<PathBuf> {
    let (roots, mut names): (Vec<_>, Vec<_>) = files.into_iter().unzip();
    let first_files: BTreeMap<_, _> = roots.iter().zip(0..names.len()).rev().collect();
    if first_files.len() > 1 && !clashing(&names).is_empty() {
        let directories = directories(&first_files);
        for (name, root) in names.iter_mut().zip(&roots) {
            *name = directories[root].join(&name);
        }
    }
    // Names that still clash, as when a file is given twice, go under `input-N`, where N is the
    // file's position in the input.
    while let files @ [_, ..] = &clashing(&names)[..] {
        files.iter().for_each(|&file| names[file] = numbered(file).join(&names[file]));
    }
    names
}

/// Chooses a directory name for each root path: the fewest last components that make it unique, or
/// else `input-N`, where N is the index of the root's first file.
fn directories<'a>(first_files: &BTreeMap<&'a PathBuf, usize>) -> HashMap<&'a PathBuf, PathBuf> {
    let roots = Vec::from_iter(first_files);
    let of_length = |at: usize, count| match tail(roots[at].0, count) {
        none if none.as_os_str().is_empty() => numbered(*roots[at].1),
        directory => directory,
    };
    let mut directories = Vec::from_iter((0..roots.len()).map(|at| of_length(at, 1)));
    for count in 2.. {
        let clashing = clashing(&directories);
        let is_stuck = clashing.iter().all(|&at| of_length(at, count) == directories[at]);
        for at in clashing {
            directories[at] = if is_stuck { numbered(*roots[at].1) } else { of_length(at, count) };
        }
        if is_stuck {
            break;
        }
    }
    first_files.keys().copied().zip(directories).collect()
}

fn numbered(file: usize) -> PathBuf {
    format!("input-{file}").into()
}

/// Returns the indexes of the paths that equal another path or are an ancestor of one.
fn clashing(paths: &[PathBuf]) -> Vec<usize> {
    let mut counts = HashMap::<&Path, usize>::default();
    paths.iter().for_each(|path| *counts.entry(path).or_default() += 1);
    let above: HashSet<_> = paths.iter().flat_map(|path| path.ancestors().skip(1)).collect();
    let clashes = |path: &Path| counts[path] > 1 || above.contains(path);
    (0..paths.len()).filter(|&at| clashes(&paths[at])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the `kept/` names of space-separated files, each written `argument:path/beneath`.
    fn names(files: &str) -> String {
        let split = |file: &str| {
            let depth = file.split_once(':').map_or(1, |(_, beneath)| beneath.split('/').count());
            split(file.replace(':', "/").as_ref(), depth)
        };
        let names = distinct(files.split(' ').map(split).collect());
        Vec::from_iter(names.iter().map(|name| name.to_str().unwrap())).join(" ")
    }

    #[test]
    fn one_clash_gives_every_input_a_directory() {
        for (files, kept) in [
            ("web:0 web:1 books:2", "0 1 2"),
            ("web:0 web:s/1 /data/books:0", "web/0 web/s/1 books/0"),
            ("web/0 ./web/1 books/0", "web/0 web/1 books/0"),
            ("a/data:0 b/data:1 c/other:0", "a/data/0 b/data/1 other/0"),
            ("a:x b:x/0", "a/x b/x/0"),
            ("0 old/0", "input-0/0 old/0"),
            ("a/0 ../a/0", "input-0/0 input-1/0"),
            ("a/0 a/0 a/1", "input-0/0 input-1/0 1"),
        ] {
            assert_eq!(names(files), kept, "{files}");
        }
    }

    #[test]
    fn partitions_stay() {
        assert_eq!(names("t/year=1/day=2:0 t/year=2/s/1 t/a=b"), "year=1/day=2/0 year=2/s/1 a=b");
        assert_eq!(names("a/day=1:0 b/day=1:0"), "a/day=1/0 b/day=1/0");
    }
}
