//! The blocks above a tree's leaves, and the cache that holds them.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::block::{Pointer, Row};
use super::bloom;
use crate::lock::lock;

const CACHE_SHARDS: usize = 16;

pub struct Branch {
    bytes: Box<[u8]>,
    children: Vec<Child>,
}

struct Child {
    /// The key of the child block's first row.
    key: u64,
    /// Whether the first row has subkey 0, so that no earlier child can hold a row with `key`.
    starts_key: bool,
    /// The range of the branch's bytes that holds the child's pointer and any Bloom filter.
    value: Range<u32>,
}

impl Branch {
    pub fn decode(block: &[u8]) -> Option<Self> {
        u32::try_from(block.len()).ok()?;
        let rows = std::iter::successors(Row::default().next(block), |row| row.next(block));
        let mut children = Vec::with_capacity(32);
        children.extend(rows.map(|Row { key, sub, value, .. }| Child {
            key,
            starts_key: sub == 0,
            value: value.start as u32..value.end as u32,
        }));
        (!children.is_empty()).then(|| Self { bytes: block.into(), children })
    }

    pub fn len(&self) -> usize {
        self.children.len()
    }

    pub fn first_key(&self, child: usize) -> u64 {
        self.children[child].key
    }

    /// Returns the index of the first child that may have a row with `key` or a larger key.
    #[inline]
    pub fn child_for(&self, key: u64) -> usize {
        let is_reached = |child: &Child| child.key < key || child.key == key && child.starts_key;
        self.children.partition_point(is_reached).saturating_sub(1)
    }

    /// Returns the pointer to a child block and the Bloom filter of its keys, or `None` if
    /// malformed.
    #[inline]
    pub fn child(&self, child: usize) -> Option<(Pointer, &[u8])> {
        let Range { start, end } = self.children[child].value;
        Pointer::decode(&self.bytes[start as usize..end as usize])
    }

    /// Yields a pointer to each child that may have rows with `key`, or `None` for a malformed
    /// child.
    pub fn children_with(&self, key: u64) -> impl Iterator<Item = Option<Pointer>> {
        let children = self.child_for(key)..self.len();
        let children = children.take_while(move |&child| self.first_key(child) <= key);
        children.filter_map(move |child| match self.child(child) {
            Some((pointer, filter)) => bloom::may_hold(filter, key).then_some(Some(pointer)),
            None => Some(None),
        })
    }

    fn footprint(&self) -> usize {
        self.bytes.len() + self.children.capacity() * size_of::<Child>() + 160
    }
}

/// Caches branch blocks by pointer, which includes the checksum. The branches just above the leaves
/// are evicted first: they are most of an index, and missing one costs only one more request.
pub struct BranchCache {
    shards: [Mutex<Shard>; CACHE_SHARDS],
    shard_bytes: usize,
}

#[derive(Default)]
struct Shard {
    branches: HashMap<Pointer, Arc<Branch>>,
    /// The keys of `branches`: first for the branches just above the leaves, then for all higher
    /// ones.
    by_level: [Vec<Pointer>; 2],
    bytes: usize,
}

impl BranchCache {
    pub fn new(bytes: usize) -> Self {
        Self { shards: Default::default(), shard_bytes: bytes / CACHE_SHARDS }
    }

    pub fn get(&self, pointer: Pointer) -> Option<Arc<Branch>> {
        lock(&self.shards[pointer.2 as usize % CACHE_SHARDS]).branches.get(&pointer).cloned()
    }

    pub fn insert(&self, pointer: Pointer, branch: &Arc<Branch>, is_lowest: bool) {
        let shard = &mut *lock(&self.shards[pointer.2 as usize % CACHE_SHARDS]);
        if shard.branches.insert(pointer, branch.clone()).is_some() {
            return;
        }
        shard.by_level[usize::from(!is_lowest)].push(pointer);
        shard.bytes += branch.footprint();
        while shard.bytes > self.shard_bytes
            && let Some(level) = shard.by_level.iter_mut().find(|level| !level.is_empty())
        {
            // Evict at random, because look-ups by hash have no locality. The checksum is the
            // random number.
            let evicted = level.swap_remove((pointer.2 >> 32) as usize % level.len());
            shard.bytes -= shard.branches.remove(&evicted).map_or(0, |gone| gone.footprint());
        }
    }
}
