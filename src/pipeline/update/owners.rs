//! Assigns a store's nodes to workers. A store can be used with any number of workers.

use std::cell::OnceCell;

use crate::exec::rows::Partition;
use crate::io::Assignment;
use crate::pipeline::rows::NodeId;
use crate::store::Numbering;
use crate::text::mix;

/// Assigns stored nodes to workers in runs of 64, about one block of a store's table, because the
/// nodes that an update touches are often close together.
fn owner_of_stored(node: u64, workers: usize) -> usize {
    (mix(node >> 6) % workers as u64) as usize
}

/// Assigns nodes to workers in an update. A new node belongs to the worker that numbered it,
/// because that worker has its item.
pub struct NodeOwners<'a> {
    pub stored: &'a Numbering,
    pub workers: usize,
    /// The start of each range of new node numbers, ascending, with the worker that issued the
    /// range. Set once the input's ids have been compared with the store's.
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

/// In a search of input records against a store, stored nodes are renumbered from here up. No input
/// record has so high a number.
pub const FIRST_STORED: NodeId = NodeId(u64::MAX << 40);

/// Assigns nodes to workers in a search of input records against a store. An input node belongs to
/// the worker that read its record.
pub struct ReadersAndStore<'a> {
    pub readers: &'a Assignment,
    pub stored: &'a Numbering,
    pub workers: usize,
}

impl ReadersAndStore<'_> {
    /// Renumbers a stored node so that it cannot clash with an input record. Preserves order.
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
