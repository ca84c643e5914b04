//! The fields and rows that pass from one stage to another, and which worker owns what.

use crate::exec::rows::{Bytes, Dataflow, Key, Partition, Words, field, row};
use crate::io::{Assignment, NameTail, RecordName};
use crate::store::{SHARD_SHIFT, shard_of};

field! {
    /// A record's number, which follows input order.
    pub struct RecordId;
    /// Stands for an item, and for all records that have it. It is the number of the earliest of
    /// those, or a number that a store gave.
    pub struct NodeId;
    pub struct FileId;
    /// A key of one of a store's tables, owned by the worker that has its shard.
    pub struct StoreKey;
    /// A similarity or a distance. Scores do not sort by closeness; `Criterion::order` does.
    pub struct Score;
}

/// A record's rank under `--keep`, of which the least is best, and its name.
pub type RankAndName = (Bytes, NameTail);

row! {
    pub struct Node { node: NodeId } as Set;
    pub struct Item { node: NodeId } with Words;
    /// Two nodes whose items match. A search gives edges with `a < b`.
    pub struct Edge { b: NodeId, a: NodeId, score: Score } as Set;
    /// The nodes of one component, and no others, have this label, which is one of them.
    pub struct Label { node: NodeId, label: NodeId } as Set;
    /// One of several records with the same item. The earliest of them has a row too.
    pub struct ExactDuplicate { record: RecordId, node: NodeId } as Set;
    /// A record whose node is in some pair, or has other records.
    pub struct Member { node: NodeId, record: RecordId } with RankAndName;
}

impl RecordId {
    /// The node that this record stands for, if it is the earliest with its item.
    pub fn node(self) -> NodeId {
        NodeId(self.0)
    }
}

impl NodeId {
    /// The earliest record with this node's item.
    pub fn record(self) -> RecordId {
        RecordId(self.0)
    }
}

impl Score {
    pub fn of(value: f64) -> Self {
        Self(value.to_bits())
    }

    pub fn value(self) -> f64 {
        f64::from_bits(self.0)
    }
}

impl Edge {
    pub fn between(one: NodeId, other: NodeId, score: f64) -> Self {
        Self { b: one.max(other), a: one.min(other), score: Score::of(score) }
    }
}

impl Key for RecordId {
    #[inline]
    fn owner(self, flow: Dataflow) -> usize {
        flow.partition.owner(self.0)
    }
}

impl Key for NodeId {
    #[inline]
    fn owner(self, flow: Dataflow) -> usize {
        flow.partition.owner(self.0)
    }
}

impl Key for FileId {
    fn owner(self, flow: Dataflow) -> usize {
        self.0 as usize % flow.peers
    }
}

impl Key for StoreKey {
    #[inline]
    fn owner(self, flow: Dataflow) -> usize {
        Shards(flow.peers).owner(self.0)
    }
}

/// In a join, a record and its node belong to the worker that read the record.
impl Partition for Assignment {
    fn owner(&self, record: u64) -> usize {
        Assignment::owner(self, record)
    }
}

/// In a store, a node belongs to the one of so many workers that has its shard.
pub struct Shards(pub usize);

impl Partition for Shards {
    fn owner(&self, node: u64) -> usize {
        shard_of(node) % self.0
    }
}

/// For a search of new records against stored nodes, which are numbered by [`as_record`].
pub struct ReadersAndStore<'a>(pub &'a Assignment, pub Shards);

impl Partition for ReadersAndStore<'_> {
    fn owner(&self, node: u64) -> usize {
        if node < FIRST_STORED.0 {
            self.0.owner(node)
        } else {
            self.1.owner(as_stored(NodeId(node)))
        }
    }
}

/// Where stored nodes stand beside records, they take the numbers of a split that no input has.
pub const FIRST_STORED: NodeId = NodeId(u64::MAX << 40);
const STORED_COUNT_BITS: u32 = 34;
const STORED_COUNT: u64 = !(u64::MAX << STORED_COUNT_BITS);

/// The number of a stored node among records. It keeps the order of stored nodes.
pub fn as_record(stored: u64) -> NodeId {
    NodeId(FIRST_STORED.0 | (shard_of(stored) as u64) << STORED_COUNT_BITS | stored & STORED_COUNT)
}

/// The inverse of [`as_record`].
pub fn as_stored(NodeId(node): NodeId) -> u64 {
    (node >> STORED_COUNT_BITS) << SHARD_SHIFT | node & STORED_COUNT
}

/// A record as results show it.
#[derive(Clone, Copy)]
pub struct Named<'a> {
    pub record: RecordId,
    pub name: RecordName<'a>,
}

/// Which record comes first in a pair or a cluster.
#[derive(Clone, Copy)]
pub enum RecordOrder {
    Input,
    /// A store has no input order.
    ByName,
}

impl RecordOrder {
    #[inline]
    pub fn key(self, Named { record, name }: Named<'_>) -> (u64, &str) {
        (if let Self::Input = self { record.0 } else { 0 }, name.id)
    }
}
