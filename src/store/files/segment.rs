//! How the manifest describes a store's files. A table is a stack of segments, each written by one
//! update or merge. A segment is divided by key range into files called parts.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use super::block::Pointer;
use super::{Location, MAGIC, Table, damaged};
use crate::error::Result;
use crate::text::mix;

/// The segments of one table, the oldest first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stack {
    /// Formats 1 and 2 have one stack for all tables.
    pub table: Option<Table>,
    pub segments: Vec<Segment>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Segment {
    /// The smallest key that is still valid in this segment. Rows with smaller keys have been
    /// merged into another segment, and are ignored.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub from: u64,
    /// If this segment is the output of an unfinished merge, the number of segments after it in the
    /// stack that are the merge's inputs. Otherwise 0.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub inputs: usize,
    /// The lists of the segment's files, in key order.
    pub lists: Vec<PartList>,
}

/// A list of part files with adjacent key ranges. A short list is stored in the manifest, and a
/// long one in a file that the manifest names.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartList {
    pub first: u64,
    pub last: u64,
    pub rows: u64,
    pub bytes: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<ListFile>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) parts: Vec<Part>,
    #[serde(skip)]
    loaded: Arc<OnceLock<Vec<Part>>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListFile {
    pub name: String,
    pub(super) checksum: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub name: String,
    pub bytes: u64,
    /// Every key in this file lies in `first..=last`.
    pub first: u64,
    pub last: u64,
    /// One B-tree for each table in the file, in file order.
    pub trees: Vec<Tree>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tree {
    pub table: Table,
    /// The number of rows, including those that mark deletions.
    pub rows: u64,
    /// The number of rows that mark deletions. Always 0 in formats 1 and 2, which do not count
    /// them.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub deletions: u64,
    /// The number of B-tree levels above the leaves.
    pub(super) height: usize,
    pub(super) root: Pointer,
}

fn is_zero<T: Default + PartialEq>(number: &T) -> bool {
    *number == T::default()
}

impl Part {
    pub(super) fn tree(&self, table: Table) -> Option<&Tree> {
        self.trees.iter().find(|tree| tree.table == table)
    }

    /// Returns the number of rows and of bytes that `table` has in this file. Each table's B-tree
    /// ends with its root block, so the roots mark the boundaries.
    pub(super) fn size_of(&self, table: Table) -> (u64, u64) {
        let mut start = MAGIC.len() as u64;
        for tree in &self.trees {
            let end = tree.root.0.saturating_add(tree.root.1);
            if tree.table == table {
                return (tree.rows, end.saturating_sub(start));
            }
            start = end;
        }
        (0, 0)
    }
}

impl PartList {
    /// Makes a list that is stored in the manifest itself. `parts` must be in key order.
    pub fn inline(parts: Vec<Part>) -> Self {
        Self {
            first: parts.first().map_or(0, |part| part.first),
            last: parts.last().map_or(0, |part| part.last),
            rows: parts.iter().flat_map(|part| &part.trees).map(|tree| tree.rows).sum(),
            bytes: parts.iter().map(|part| part.bytes).sum(),
            file: None,
            parts,
            loaded: Arc::default(),
        }
    }

    pub(super) fn in_file(parts: Vec<Part>, file: ListFile) -> Self {
        let mut list = Self::inline(parts);
        let parts = std::mem::take(&mut list.parts);
        Self { file: Some(file), loaded: Arc::new(parts.into()), ..list }
    }

    /// Returns the parts in this list. If the list is stored in a file, reads that file on first
    /// use.
    pub fn parts(&self, store: &Location) -> Result<&[Part]> {
        Self::load([self], store)?;
        Ok(self.loaded.get().unwrap_or(&self.parts))
    }

    /// Reads, in batches, the file of each of `lists` that has a file and is not yet loaded.
    pub fn load<'a>(lists: impl IntoIterator<Item = &'a Self>, store: &Location) -> Result<()> {
        let unread = lists.into_iter().filter(|list| list.loaded.get().is_none());
        let unread = Vec::from_iter(unread.filter_map(|list| Some((list, list.file.as_ref()?))));
        for lists in unread.chunks(256) {
            let names = Vec::from_iter(lists.iter().map(|(_, file)| file.name.as_str()));
            for ((list, file), bytes) in lists.iter().zip(store.read_all(&names)?) {
                let bytes = bytes.ok_or_else(|| store.missing(&file.name))?;
                let is_whole = XxHash3_64::oneshot(&bytes) == file.checksum;
                let parts = serde_json::from_slice(&bytes).ok().filter(|_| is_whole);
                let fault = || damaged(&store.path_of(&file.name), "it fails its checksum");
                list.loaded.set(parts.ok_or_else(fault)?).ok();
            }
        }
        Ok(())
    }
}

impl Segment {
    pub fn of(lists: impl IntoIterator<Item = PartList>) -> Self {
        let mut segment = Self::default();
        segment.extend(lists);
        segment
    }

    /// Appends `lists`, whose keys must all be greater than the keys already in the segment.
    pub(super) fn extend(&mut self, lists: impl IntoIterator<Item = PartList>) {
        for list in lists {
            let is_inline = |list: &PartList| list.file.is_none();
            match self.lists.pop_if(|last| is_inline(last) && is_inline(&list)) {
                Some(last) => self.lists.push(PartList::inline([last.parts, list.parts].concat())),
                None => self.lists.push(list),
            }
        }
    }

    /// Marks the keys below `from` as no longer valid, and drops the lists that have only such
    /// keys.
    pub(super) fn cut(&mut self, from: u64) {
        self.from = self.from.max(from);
        self.lists.retain(|list| list.last >= from);
        for list in self.lists.iter_mut().filter(|list| list.file.is_none()) {
            list.parts.retain(|part| part.last >= from);
            *list = PartList::inline(std::mem::take(&mut list.parts));
        }
    }

    pub fn rows(&self) -> u64 {
        self.lists.iter().map(|list| list.rows).sum()
    }

    pub fn bytes(&self) -> u64 {
        self.lists.iter().map(|list| list.bytes).sum()
    }

    /// The part files listed in the manifest itself. In formats 1 and 2 these are all of the
    /// segment's.
    pub fn inline_parts(&self) -> impl Iterator<Item = &Part> {
        self.lists.iter().flat_map(|list| &list.parts)
    }

    /// Returns the segment's part files, except any whose rows have all been merged elsewhere.
    pub fn parts(&self, store: &Location) -> Result<Vec<&Part>> {
        PartList::load(&self.lists, store)?;
        let lists = self.lists.iter().map(|list| list.parts(store)).collect::<Result<Vec<_>>>()?;
        Ok(lists.into_iter().flatten().filter(|part| part.last >= self.from).collect())
    }

    /// Returns the first part file that may have rows of `table` in `keys`, with that table's
    /// B-tree.
    pub(super) fn find(
        &self,
        store: &Location,
        table: Table,
        keys: RangeInclusive<u64>,
    ) -> Result<Option<(&Part, &Tree)>> {
        let (first, last) = keys.into_inner();
        let lists = &self.lists[self.lists.partition_point(|list| list.last < first)..];
        for list in lists.iter().take_while(|list| list.first <= last) {
            let parts = list.parts(store)?;
            let parts = parts[parts.partition_point(|part| part.last < first)..].iter();
            let mut parts = parts.take_while(|part| part.first <= last);
            if let found @ Some(_) = parts.find_map(|part| Some((part, part.tree(table)?))) {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// A checksum of all the segment's rows, combined from those of its B-tree roots and list
    /// files.
    pub fn checksum(&self) -> u64 {
        let checksums = self.lists.iter().flat_map(|list| {
            let roots = list.parts.iter().flat_map(|part| &part.trees).map(|tree| tree.root.2);
            roots.chain(list.file.as_ref().map(|file| file.checksum))
        });
        checksums.fold(0, |sum, checksum| mix(sum ^ checksum))
    }
}
