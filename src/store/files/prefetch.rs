//! Fetches from object storage, all at once, the blocks that many look-ups will need.
//!
//! The look-ups descend their B-trees together, so they wait once for each level that is not
//! cached, and once for the leaves. A cursor reads any block that was not prefetched by itself, so
//! prefetching affects only speed.

use std::sync::Arc;

use foldhash::HashMap;

use super::block::Pointer;
use super::branch::Branch;
use super::source::Source;
use super::{Part, PartList, Snapshot, Table};
use crate::error::{Error, Result};
use crate::io::remote::Objects;

/// The approximate memory that one look-up keeps in use: the index block just above its leaf.
const BYTES_PER_LOOK_UP: usize = 6 << 10;
/// A table's index takes at most 1/N of the table's bytes. Holds N with Bloom filters, and without.
const INDEX_SHARE: [u64; 2] = [5, 16];
/// The most index blocks that [`Snapshot::warm`] fetches from one level of the B-trees.
const MAX_WARMED: usize = 4096;

#[derive(Default)]
pub struct Prefetched {
    pub(super) branches: HashMap<Pointer, Arc<Branch>>,
    pub(super) leaves: HashMap<Pointer, Arc<[u8]>>,
}

/// A look-up of one key on its way down a B-tree, which has reached the block at `pointer`.
#[derive(Clone, Copy)]
struct Descent<'a> {
    /// The index of this look-up's key among the keys being prefetched.
    place: usize,
    part: &'a Part,
    pointer: Pointer,
    height: usize,
    /// Whether fetching an index block also fetches the other children of its parent.
    widens: bool,
}

impl Snapshot {
    /// Fetches the blocks needed to look up the ascending `keys`, reusing leaves from an `earlier`
    /// call. Returns the blocks, and how many leading keys they cover: as many as the memory budget
    /// allows, and at least one.
    pub fn prefetch(
        &self,
        tables: &[Table],
        keys: &[u64],
        earlier: Option<&Prefetched>,
    ) -> Result<(Arc<Prefetched>, usize)> {
        let (source, mut fetched) = (&*self.source, Prefetched::default());
        let Some(objects) = &source.store.objects else { return Ok((fetched.into(), keys.len())) };
        let keys = &keys[..keys.len().min(self.most_prefetched(tables))];
        let mut leaves = self.descend(objects, tables, keys, &mut fetched.branches)?;
        leaves.sort_by_key(|leaf| leaf.place);
        let (mut wanted, mut bytes, mut covered) = (HashMap::default(), 0, keys.len());
        for Descent { place, part, pointer, .. } in leaves {
            if bytes > source.budget.reader as u64 / 2 {
                covered = place.max(1);
                break;
            } else if let Some(leaf) = earlier.and_then(|earlier| earlier.leaves.get(&pointer)) {
                fetched.leaves.insert(pointer, leaf.clone());
            } else if wanted.insert(pointer, part).is_none() {
                bytes += pointer.1;
            }
        }
        let wanted = wanted.into_iter().map(|(pointer, part)| (part, pointer)).collect();
        source.fetch(objects, wanted, |_, pointer, block| {
            fetched.leaves.insert(pointer, block.into());
            Ok(())
        })?;
        Ok((fetched.into(), covered))
    }

    /// The most keys that one call of [`Self::prefetch`] can cover within the memory budget.
    pub(super) fn most_prefetched(&self, tables: &[Table]) -> usize {
        let segments: usize =
            tables.iter().map(|&table| self.manifest.segments_of(table).len()).sum();
        // If the cache holds the whole index, a look-up needs no extra memory for index blocks.
        let each = if self.index_fits(tables) { 64 } else { BYTES_PER_LOOK_UP };
        (self.source.budget.reader / 2 / each / segments.max(1)).max(64)
    }

    /// Whether the index blocks of each of `tables`, taken alone, fit in a third of the cache.
    fn index_fits(&self, tables: &[Table]) -> bool {
        tables.iter().all(|&table| {
            let bytes: u64 = self.manifest.segments_of(table).iter().map(|it| it.bytes()).sum();
            let share = INDEX_SHARE[usize::from(!table.has_bloom_filters())];
            bytes / share <= self.source.budget.cache as u64 / 3
        })
    }

    /// Descends the B-trees, and returns the leaves that may have rows with `keys`. Adds the index
    /// blocks fetched on the way to `branches`.
    fn descend<'a>(
        &'a self,
        objects: &Objects,
        tables: &[Table],
        keys: &[u64],
        branches: &mut HashMap<Pointer, Arc<Branch>>,
    ) -> Result<Vec<Descent<'a>>> {
        let (source, mut open, mut leaves) = (&*self.source, self.roots(tables, keys)?, Vec::new());
        while !open.is_empty() {
            let (mut waiting, mut wanted) = (Vec::new(), HashMap::default());
            // Each look-up descends as far as the index blocks in memory allow. The stack pairs it
            // with the parent of its current block.
            let mut stack =
                Vec::from_iter(open.drain(..).map(|descent| (descent, None::<Arc<Branch>>)));
            while let Some((descent @ Descent { part, pointer, height, .. }, parent)) = stack.pop()
            {
                if height == 0 {
                    leaves.push(descent);
                } else if let Some(branch) =
                    branches.get(&pointer).cloned().or_else(|| source.cache.get(pointer))
                {
                    for child in branch.children_with(keys[descent.place]) {
                        let pointer = child.ok_or_else(|| malformed(source, part))?;
                        stack.push((
                            Descent { pointer, height: height - 1, ..descent },
                            Some(branch.clone()),
                        ));
                    }
                } else {
                    waiting.push(descent);
                    let is_new = wanted.insert(pointer, (part, height)).is_none();
                    for parent in parent.iter().filter(|_| is_new && descent.widens) {
                        let siblings = (0..parent.len()).filter_map(|child| parent.child(child));
                        wanted.extend(siblings.map(|(sibling, _)| (sibling, (part, height))));
                    }
                }
            }
            branches.extend(fetch_branches(source, objects, &wanted)?);
            open = waiting;
        }
        Ok(leaves)
    }

    /// Starts a look-up for each key, at the B-tree root of each part file that may hold the key.
    fn roots(&self, tables: &[Table], keys: &[u64]) -> Result<Vec<Descent<'_>>> {
        let segments = tables.iter().flat_map(|&table| {
            self.manifest.segments_of(table).iter().map(move |segment| (table, segment))
        });
        let has_key = |list: &&PartList| {
            keys.get(keys.partition_point(|&key| key < list.first))
                .is_some_and(|&key| key <= list.last)
        };
        let lists = segments.clone().flat_map(|(_, segment)| &segment.lists);
        PartList::load(lists.filter(has_key), &self.source.store)?;
        let mut roots = Vec::new();
        for (table, segment) in segments {
            let widens = self.index_fits(&[table]);
            for (place, &key) in keys.iter().enumerate().filter(|&(_, &key)| key >= segment.from) {
                if let Some((part, tree)) = segment.find(&self.source.store, table, key..=key)? {
                    roots.push(Descent {
                        place,
                        part,
                        pointer: tree.root,
                        height: tree.height,
                        widens,
                    });
                }
            }
        }
        Ok(roots)
    }

    /// If the store is in object storage, caches the roots and upper index blocks of `tables`,
    /// which every look-up needs. A very large store is skipped, and fills the cache as it is used.
    pub fn warm(&self, tables: &[Table]) -> Result<()> {
        let source = &*self.source;
        let Some(objects) = &source.store.objects else { return Ok(()) };
        let segments = tables.iter().flat_map(|&table| self.manifest.segments_of(table));
        let lists = Vec::from_iter(segments.clone().flat_map(|segment| &segment.lists));
        if lists.len() > MAX_WARMED / 16 {
            return Ok(());
        }
        PartList::load(lists, &source.store)?;
        let mut level = HashMap::default();
        for segment in segments {
            for part in segment.parts(&source.store)? {
                let trees = tables.iter().filter_map(|&table| part.tree(table));
                let trees = trees.filter(|tree| tree.height > 0);
                level.extend(trees.map(|tree| (tree.root, (part, tree.height))));
            }
        }
        let most = MAX_WARMED.min(source.budget.cache / BYTES_PER_LOOK_UP);
        while (1..=most).contains(&level.len()) {
            let (branches, parents) =
                (fetch_branches(source, objects, &level)?, std::mem::take(&mut level));
            for (pointer, branch) in branches {
                if let (part, height @ 3..) = parents[&pointer] {
                    let children = (0..branch.len()).filter_map(|child| branch.child(child));
                    level.extend(children.map(|(child, _)| (child, (part, height - 1))));
                }
            }
        }
        Ok(())
    }
}

/// Fetches, caches and returns index blocks. `wanted` maps each block's pointer to its file and its
/// height in the B-tree.
fn fetch_branches(
    source: &Source,
    objects: &Objects,
    wanted: &HashMap<Pointer, (&Part, usize)>,
) -> Result<Vec<(Pointer, Arc<Branch>)>> {
    let blocks = wanted.iter().map(|(&pointer, &(part, _))| (part, pointer)).collect();
    let mut branches = Vec::new();
    source.fetch(objects, blocks, |part, pointer, block| {
        let branch = Arc::new(Branch::decode(block).ok_or_else(|| malformed(source, part))?);
        source.cache.insert(pointer, &branch, wanted[&pointer].1 == 1);
        branches.push((pointer, branch));
        Ok(())
    })?;
    Ok(branches)
}

fn malformed(source: &Source, part: &Part) -> Error {
    source.damaged(part, "a block is malformed")
}
