//! Names and writes the files that an update adds to a store: parts, which hold rows, and lists of
//! parts.

use std::cell::RefCell;
use std::fmt::Display;
use std::path::PathBuf;

use twox_hash::XxHash3_64;

use super::segment::ListFile;
use super::{FileName, Location, Part, PartBuilder, PartList, Segment, Sizes};
use crate::error::{Error, Result};
use crate::io::output::Sink;
use crate::io::output::folder::Appears;

/// Creates the files that one worker adds to the store during an update.
pub struct NewFiles<'a> {
    pub store: &'a Location,
    pub sizes: Sizes,
    /// Whether the files must be written in store format 1 or 2.
    pub is_legacy: bool,
    /// The start of each file's name: the generation number and the writer's token.
    prefix: String,
    written: RefCell<Vec<PathBuf>>,
}

impl<'a> NewFiles<'a> {
    /// `token`, from [`Writer::token`](crate::store::Writer::token), goes into each file's name, so
    /// that rival writers in S3 cannot overwrite each other's files.
    pub fn new(store: &'a Location, generation: u64, token: &str, is_legacy: bool) -> Self {
        let prefix = format!("{generation:06}-{token}");
        Self { store, sizes: Sizes::get(), is_legacy, prefix, written: RefCell::default() }
    }

    /// Starts a new part file, replacing any file of the same name that a crashed update left.
    pub fn part(&self, kind: &str, index: impl Display) -> Result<PartBuilder<'_>> {
        let name = format!("{}{kind}-{index:0>2}{}", self.prefix, FileName::Part.ending());
        let folder = &self.store.folder;
        if !self.store.is_remote() {
            folder.remove(&[name.as_str().into()])?;
        }
        let sink = Sink::Planned(folder.clone(), name.as_str().into(), Appears::AtOnce);
        Ok(PartBuilder::new(self, name, sink))
    }

    pub(super) fn note_written(&self, name: &str) {
        self.written.borrow_mut().push(name.into());
    }

    /// Makes the parts that this worker has finished durable, and visible to other hosts.
    pub fn sync(&self) -> Result<()> {
        self.store.folder.sync(&self.written.take())
    }

    /// Groups `parts`, which have adjacent key ranges, into lists to send to other workers. Except
    /// in formats 1 and 2, each full list is written to a file, which keeps the messages small.
    pub fn list(&self, parts: Vec<Part>) -> Result<Vec<PartList>> {
        let list = |parts: &[Part]| match parts.len() == self.sizes.parts_in_list && !self.is_legacy
        {
            true => self.list_in_file(parts, true),
            false => Ok(PartList::inline(parts.into())),
        };
        parts.chunks(self.sizes.parts_in_list).map(list).collect()
    }

    /// Moves the segment's long lists of parts out of the manifest into files. Every worker
    /// computes the same lists, so `writes` is true only for the one worker that writes the files.
    pub fn seal(&self, segment: &mut Segment, writes: bool) -> Result<()> {
        for list in std::mem::take(&mut segment.lists) {
            if self.is_legacy || list.parts.len() <= self.sizes.inline_parts {
                segment.lists.push(list);
                continue;
            }
            for parts in list.parts.chunks(self.sizes.parts_in_list) {
                segment.lists.push(self.list_in_file(parts, writes)?);
            }
        }
        Ok(())
    }

    fn list_in_file(&self, parts: &[Part], writes: bool) -> Result<PartList> {
        let json = serde_json::to_vec(parts).map_err(Error::internal)?;
        let checksum = XxHash3_64::oneshot(&json);
        let name = format!("{}{checksum:016x}{}", self.prefix, FileName::List.ending());
        if writes {
            self.store.write(&name, &json)?;
        }
        Ok(PartList::in_file(parts.into(), ListFile { name, checksum }))
    }
}
