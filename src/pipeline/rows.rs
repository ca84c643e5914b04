//! The fields and rows that pass between pipeline stages, and which worker owns each key.

use crate::exec::rows::{Bytes, Dataflow, Key, Partition, Words, field, row};
use crate::io::{Assignment, NameTail, RecordName};
use crate::store::files::range_of;

field! {
    /// A record's number, which follows input order.
    pub struct RecordId;
    /// Identifies an item (the content that is compared) and all records that have that item. It is
    /// the earliest such record's number, or a number assigned by a store.
    pub struct NodeId;
    pub struct FileId;
    /// A key in one of a store's tables. Keys are hashes, and each worker owns an equal range.
    pub struct StoreKey;
    /// A similarity or a distance. Scores do not sort by closeness; `Criterion::order` does.
    pub struct Score;
}

/// A record's rank under `--keep` (the lowest is preferred), and its id and `--carry` values.
pub type RankAndName = (Bytes, NameTail);

row! {
    pub struct Node { node: NodeId } as Set;
    pub struct Item { node: NodeId } with Words;
    /// Two nodes whose items match. A search returns edges with `a < b`.
    pub struct Edge { b: NodeId, a: NodeId, score: Score } as Set;
    /// Assigns `node` to a connected component. `label` is the member that identifies the
    /// component.
    pub struct Label { node: NodeId, label: NodeId } as Set;
    /// A record that is an exact copy of another, and the node that they share. The earliest copy
    /// has a row too.
    pub struct ExactDuplicate { record: RecordId, node: NodeId } as Set;
    /// A record that belongs to a cluster: its node matches another node, or has several records.
    pub struct Member { node: NodeId, record: RecordId } with RankAndName;
}

impl RecordId {
    /// Returns the node with this record's number. Meaningful only if no earlier record is an exact
    /// copy of this record.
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
        range_of(self.0, flow.peers)
    }
}

/// In a join, a record and its node belong to the worker that read the record.
impl Partition for Assignment {
    fn owner(&self, record: u64) -> usize {
        Assignment::owner(self, record)
    }
}

/// A record's number, with the id and `--carry` values that the result tables show.
#[derive(Clone, Copy)]
pub struct Named<'a> {
    pub record: RecordId,
    pub name: RecordName<'a>,
}

/// Which record comes first in a pair or a cluster.
#[derive(Clone, Copy)]
pub enum RecordOrder {
    Input,
    /// Ordered by id. Used for a store, which has no input order.
    ByName,
}

impl RecordOrder {
    #[inline]
    pub fn key(self, Named { record, name }: Named<'_>) -> (u64, &str) {
        (if let Self::Input = self { record.0 } else { 0 }, name.id)
    }
}
