//! zip and tar archives, which are read as directories.
//!
//! A member is read many times and out of order, so it must be a plain range of bytes: of the tar
//! file itself, or of a temporary file that a zip is unpacked into.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use zip::result::ZipError;
use zip::{CompressionMethod, SUPPORTED_COMPRESSION_METHODS, ZipArchive};

use super::unpacked::{Scratch, Seekable, check_unpacked_size, part_of};
use super::{Blob, StoredFile, is_ignored};
use crate::net::Control;

/// Extensions of documents that are zip files inside, and are not to be read as archives.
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
    /// The archive's regular files, in byte order of their paths.
    pub files: Vec<StoredFile>,
    pub left_out: Vec<(PathBuf, &'static str)>,
}

/// A member's name, and its bytes unless it is a symbolic link or the like.
type Entry = (PathBuf, Option<Arc<dyn Blob>>);

impl Archive {
    /// Detects a zip or tar archive from `head`, the file's first bytes after any decompression.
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

fn unsupported(what: impl Display) -> io::Error {
    io::Error::new(ErrorKind::Unsupported, format!("{what}; unpack it yourself"))
}

/// Lists a tar file's members. Reads past an end mark, because `cat` may have joined archives.
fn list_tar(archive: &Arc<dyn Blob>, control: &Control) -> io::Result<Vec<Entry>> {
    const BLOCK: u64 = 512;
    let (mut entries, mut places) = (Vec::<Entry>::new(), HashMap::<PathBuf, usize>::default());
    let (mut tar, mut end) = (tar::Archive::new(Seekable::open(&**archive)?), 0u64);
    let is_end_mark = |at: u64| {
        let block = archive.open()?.read_vec(at.next_multiple_of(BLOCK), BLOCK as usize);
        block.map(|block| block.iter().all(|&byte| byte == 0))
    };
    tar.set_ignore_zeros(true);
    for entry in tar.entries_with_seek()? {
        control.check().map_err(io::Error::other)?;
        let entry = match entry {
            // Bytes after the end mark may be arbitrary tape padding, so an error there is ignored.
            Err(_) if is_end_mark(end)? => break,
            entry => entry?,
        };
        let (kind, start) = (entry.header().entry_type(), entry.raw_file_position());
        // `tar -u` appends newer versions of a member. As in unpacking, the last version wins.
        let name = as_unpacked(&entry.path()?);
        if kind.is_gnu_sparse() {
            return Err(unsupported(format_args!("its member {} is sparse", name.display())));
        }
        let within = start.checked_add(entry.size()).filter(|&end| end <= archive.size());
        end = within.ok_or(ErrorKind::UnexpectedEof)?;
        let blob = match entry.link_name()? {
            _ if kind.is_dir() || kind.is_pax_global_extensions() => continue,
            Some(target) if kind.is_hard_link() => {
                places.get(&as_unpacked(&target)).and_then(|&at| entries[at].1.clone())
            }
            _ => kind.is_file().then(|| part_of(archive, start..end)),
        };
        match places.get(&name) {
            Some(&older) => entries[older].1 = blob,
            None => {
                entries.push((confined(&name), blob));
                places.insert(name, entries.len() - 1);
            }
        }
    }
    match end.next_multiple_of(BLOCK) + BLOCK <= archive.size() && is_end_mark(end)? {
        true => Ok(entries),
        false => Err(io::Error::other("it has no end mark")),
    }
}

/// A member's name without the `./` or `/` that tar ignores.
fn as_unpacked(name: &Path) -> PathBuf {
    let is_ignored = |part: &Component| matches!(part, Component::CurDir | Component::RootDir);
    name.components().filter(|part| !is_ignored(part)).collect()
}

/// Opens a zip file. Fails if its declared unpacked size is too large for a file of its size.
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
            let method = zip.by_index_raw(index)?.compression();
            if !SUPPORTED_COMPRESSION_METHODS.contains(&method) {
                let method = match method {
                    CompressionMethod::LZMA => "LZMA",
                    CompressionMethod::XZ => "xz",
                    CompressionMethod::PPMD => "PPMd",
                    CompressionMethod::AES => "a password",
                    _ => "a rare method",
                };
                return Err(unsupported(format_args!("it was packed with {method}")));
            }
            let mut member = zip.by_index(index).map_err(|cause| match cause {
                ZipError::Io(cause) => cause,
                ZipError::InvalidArchive(_) => io::Error::other(cause),
                _ => unsupported(cause),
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
