//! Which worker owns which of a store's nodes. Any number of workers share in them.

use std::cell::OnceCell;

use crate::exec::rows::Partition;
use crate::io::Assignment;
use crate::pipeline::rows::NodeId;
use crate::store::Numbering;
use crate::text::mix;

/// Stored nodes go to workers in short runs, for those that an update touches are often close
/// together. A run is about a block of the store's tables.
fn owner_of_stored(node: u64, workers: usize) -> usize {
    (mix(node >> 6) % workers as u64) as usize
}

/// In an update, a new node belongs to the worker that gave it its number, which has its item.
pub struct NodeOwners<'a> {
    pub stored: &'a Numbering,
    pub workers: usize,
    /// The first of each run of new numbers, ascending, with its worker. Set once ids are classified.
    pub issuers: OnceCell<Vec<(u64, usize)>>,
}

impl Partition for NodeOwners<'_> {
    #[inline]
    fn owner(&self, node: u64) -> usize {
        let issuers = self.issuers.get().filter(|_| !self.stored.has(node));
        let issuer = issuers.and_then(|all| all[..all.partition_point(|it| it.0 <= node)].last());
        issuer.map_or_else(|| owner_of_stored(node, self.workers), |&(_, worker)| worker)
    }
}

/// Where stored nodes stand beside records, they take the numbers of a split that no input has.
pub const FIRST_STORED: NodeId = NodeId(u64::MAX << 40);

/// For a search of new records against stored nodes.
pub struct ReadersAndStore<'a> {
    pub readers: &'a Assignment,
    pub stored: &'a Numbering,
    pub workers: usize,
}

impl ReadersAndStore<'_> {
    /// The number of a stored node among records. It keeps the order of stored nodes.
    pub fn as_record(&self, stored: u64) -> NodeId {
        NodeId(FIRST_STORED.0 + self.stored.rank(stored))
    }

    /// The inverse of [`Self::as_record`].
    pub fn as_stored(&self, NodeId(node): NodeId) -> u64 {
        self.stored.number(node - FIRST_STORED.0)
    }
}

impl Partition for ReadersAndStore<'_> {
    fn owner(&self, node: u64) -> usize {
        if node < FIRST_STORED.0 {
            self.readers.owner(node)
        } else {
            owner_of_stored(node, self.workers)
        }
    }
}
