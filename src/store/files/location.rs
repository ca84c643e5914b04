//! A store's location (a directory or an S3 prefix), and the names of its files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::damaged;
use crate::error::{Error, IoContext, Result};
use crate::io::output::disk;
use crate::io::output::folder::{Folder, IfTaken, folder_at};
use crate::io::remote::{Objects, block_on, concurrently};
use crate::store::Manifest;

#[derive(Clone)]
pub struct Location {
    pub path: PathBuf,
    pub folder: Arc<dyn Folder>,
    /// The S3 client, for requests that [`Folder`] does not offer. `None` on a file system.
    pub objects: Option<Objects>,
    /// The generation that is being read, if any is.
    pub(super) generation: Option<u64>,
}

/// The kinds of store file whose names start with a generation number.
#[derive(Clone, Copy, PartialEq)]
pub enum FileName {
    Part,
    List,
    /// The manifest of an earlier generation.
    Archive,
    /// A file on which the generation's readers hold a shared lock. Used only on a file system.
    Readers,
    /// A file that names the result directory to which the change feed was last sent.
    Address,
    /// An empty file that shows that the change feed was written to a finished result.
    Receipt,
}

impl FileName {
    const ALL: [Self; 6] =
        [Self::Part, Self::List, Self::Archive, Self::Readers, Self::Address, Self::Receipt];

    pub(super) fn ending(self) -> &'static str {
        match self {
            Self::Part => ".part",
            Self::List => ".list",
            Self::Archive => ".manifest",
            Self::Readers => ".readers",
            Self::Address => ".delivering",
            Self::Receipt => ".delivered",
        }
    }

    /// Returns the name of this kind of file in `generation`. Not for `Part` or `List`, of which a
    /// generation has many.
    pub fn of(self, generation: u64) -> String {
        format!("{generation:06}{}", self.ending())
    }

    /// Returns the kind and generation in a file's name, or `None` if the name has another form.
    pub fn parse(name: &str) -> Option<(Self, u64)> {
        Self::ALL.into_iter().find_map(|kind| {
            let stem = name.strip_suffix(kind.ending())?;
            let is_one_of_many = matches!(kind, Self::Part | Self::List);
            let number = if is_one_of_many { stem.split('-').next()? } else { stem };
            Some((kind, number.parse().ok()?))
        })
    }
}

impl Location {
    /// Makes no call to the file system, and no request.
    pub fn new(path: &Path) -> Self {
        let (folder, objects) = (folder_at(path), Objects::at(path));
        Self { path: path.into(), folder, objects, generation: None }
    }

    pub fn is_remote(&self) -> bool {
        self.objects.is_some()
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.folder.path(name.as_ref())
    }

    pub fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let path = self.path_of(name);
        let Some(objects) = &self.objects else { return disk::read(&path) };
        Ok(block_on(objects.get(name)).cannot("read", &path)?.map(|(bytes, _)| bytes))
    }

    pub(super) fn read_all(&self, names: &[&str]) -> Result<Vec<Option<Vec<u8>>>> {
        let Some(objects) = &self.objects else {
            return names.iter().map(|name| self.read(name)).collect();
        };
        let all = block_on(concurrently(names.iter().map(|name| objects.get(name))));
        Ok(all.cannot("read", &self.path)?.into_iter().map(|found| Some(found?.0)).collect())
    }

    /// Creates or replaces the file `name`, atomically and durably.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.folder.put(name.as_ref(), bytes, IfTaken::Replace)
    }

    pub fn has(&self, name: &str) -> Result<bool> {
        Ok(!self.folder.taken(&[name.into()])?.is_empty())
    }

    /// Removes the file `name`, and makes the removal durable.
    pub fn remove(&self, name: &str) -> Result<()> {
        self.folder.remove(&[name.into()]).and_then(|()| self.sync())
    }

    /// Syncs the store's directory, so that the names of its files survive a crash.
    pub fn sync(&self) -> Result<()> {
        self.folder.sync(&[PathBuf::new()])
    }

    pub fn names(&self) -> Result<Vec<String>> {
        let paths = match self.objects {
            // List the directory directly, because `Folder::list` would also look up each file's
            // size.
            None => disk::list(&self.path, |_| true)?,
            Some(_) => {
                self.folder.list("".as_ref(), &|_| true)?.into_iter().map(|it| it.0).collect()
            }
        };
        Ok(paths.iter().filter_map(|path| Some(path.file_name()?.to_str()?.into())).collect())
    }

    /// Returns the error for a missing file that a manifest names. Either the store is damaged, or
    /// it dropped the generation being read because the reader could not lock that generation.
    pub fn missing(&self, name: &str) -> Error {
        match (self.generation, Manifest::load(self)) {
            (Some(read), Ok(Some(now))) if read < now.oldest() => Error::failed(format!(
                "{} has gone on to generation {}, and generation {read} is no longer held; run again",
                self.path.display(),
                now.generation
            )),
            _ => damaged(&self.path_of(name), "it is missing"),
        }
    }
}
