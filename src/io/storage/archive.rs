//! zip and tar archives, which are read as directories.
//!
//! A member is read many times and out of order, so it must be a plain range of bytes: of the tar
//! file itself, or of a temporary file that a zip is unpacked into.

use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use zip::ZipArchive;

use super::unpacked::{Scratch, Seekable, check_unpacked_size, part_of};
use super::{Blob, StoredFile, is_ignored};
use crate::net::Control;

/// Documents that happen to be zip files.
const ZIPPED_DOCUMENTS: [&str; 11] =
    ["docx", "pptx", "xlsb", "odt", "ods", "odp", "epub", "jar", "pages", "numbers", "key"];

#[derive(Clone, Copy, PartialEq)]
pub enum Archive {
    Zip,
    Tar,
}

/// What an archive holds.
#[derive(Default)]
pub struct Members {
    /// In byte order of their paths.
    pub files: Vec<StoredFile>,
    pub left_out: Vec<(PathBuf, &'static str)>,
}

/// A member's name, and its bytes unless it is a symbolic link or the like.
type Entry = (PathBuf, Option<Arc<dyn Blob>>);

impl Archive {
    /// By a file's first bytes, once decompressed.
    pub fn of(path: &Path, head: &[u8]) -> Option<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_tar =
            head.get(257..263).is_some_and(|magic| magic == b"ustar\0" || magic == b"ustar ");
        match head {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => {
                (!ZIPPED_DOCUMENTS.contains(&&*extension)).then_some(Self::Zip)
            }
            _ => (is_tar && head[..257].contains(&0)).then_some(Self::Tar),
        }
    }

    pub fn members(
        self,
        archive: &StoredFile,
        scratch: &Scratch,
        control: &Control,
    ) -> io::Result<Members> {
        let mut entries = match self {
            Self::Zip => unzip(&archive.blob, scratch, control)?,
            Self::Tar => list_tar(&archive.blob, control)?,
        };
        entries.sort_by(|a, b| a.0.as_os_str().cmp(b.0.as_os_str()));
        let mut members = Members::default();
        for (name, blob) in entries.into_iter().filter(|(name, _)| !name.iter().any(is_ignored)) {
            let (path, depth) =
                (archive.path.join(&name), archive.depth.max(1) + name.iter().count());
            match blob {
                Some(blob) if name.file_name().is_some() => {
                    members.files.push(StoredFile { path, depth, blob })
                }
                _ => members.left_out.push((path, "not a regular file")),
            }
        }
        Ok(members)
    }
}

/// A name without its root and its `..`, so that it cannot lead out of the archive.
fn confined(name: &Path) -> PathBuf {
    name.components().filter(|part| matches!(part, Component::Normal(_))).collect()
}

fn list_tar(archive: &Arc<dyn Blob>, control: &Control) -> io::Result<Vec<Entry>> {
    let (mut entries, mut files) = (Vec::new(), HashMap::default());
    for entry in tar::Archive::new(Seekable::open(&**archive)?).entries_with_seek()? {
        control.check().map_err(io::Error::other)?;
        let entry = entry?;
        let (kind, start) = (entry.header().entry_type(), entry.raw_file_position());
        let end = start.checked_add(entry.size()).filter(|&end| end <= archive.size());
        let range = start..end.ok_or(ErrorKind::UnexpectedEof)?;
        let name = confined(&entry.path()?);
        let blob = match entry.link_name()? {
            _ if kind.is_dir() || kind.is_pax_global_extensions() => continue,
            Some(target) if kind.is_hard_link() => files.get(&confined(&target)).cloned(),
            _ => kind.is_file().then(|| part_of(archive, range)),
        };
        files.extend(blob.clone().map(|blob| (name.clone(), blob)));
        entries.push((name, blob));
    }
    Ok(entries)
}

/// Opens a zip file, unless it says that it unpacks past the limit.
pub fn open_zip(archive: &dyn Blob) -> io::Result<ZipArchive<io::BufReader<Seekable>>> {
    let zip = ZipArchive::new(Seekable::open(archive)?)?;
    let mut bytes = 0u64;
    for index in 0..zip.len() {
        bytes = bytes.saturating_add(zip.by_index_data(index)?.size());
    }
    check_unpacked_size(bytes, archive).map(|()| zip)
}

fn unzip(archive: &Arc<dyn Blob>, scratch: &Scratch, control: &Control) -> io::Result<Vec<Entry>> {
    let (mut zip, mut ranges, mut end) = (open_zip(&**archive)?, Vec::new(), 0);
    let unpacked = scratch.keep(archive, control, |to| {
        for index in 0..zip.len() {
            let mut member = zip.by_index(index).map_err(|cause| match cause {
                zip::result::ZipError::Io(cause) => cause,
                zip::result::ZipError::InvalidArchive(_) => io::Error::other(cause),
                _ => io::Error::new(ErrorKind::Unsupported, format!("{cause}; unpack it yourself")),
            })?;
            if !member.is_dir() {
                let (name, start) = (member.name()?.replace('\\', "/"), end);
                end += io::copy(&mut member, to)?;
                ranges
                    .push((confined(name.as_ref()), (!member.is_symlink()).then_some(start..end)));
            }
        }
        Ok(())
    })?;
    Ok(ranges
        .into_iter()
        .map(|(name, range)| (name, range.map(|range| part_of(&unpacked, range))))
        .collect())
}
