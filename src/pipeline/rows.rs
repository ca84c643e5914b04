//! The fields and rows that pass from one stage to another, and which worker owns what.

use crate::exec::rows::{Bytes, Dataflow, Key, Partition, Words, field, row};
use crate::io::{Assignment, NameTail, RecordName};
use crate::store::files::range_of;

field! {
    /// A record's number, which follows input order.
    pub struct RecordId;
    /// Stands for an item, and for all records that have it. It is the number of the earliest of
    /// those, or a number that a store gave.
    pub struct NodeId;
    pub struct FileId;
    /// A key of one of a store's tables, which is a hash. Each worker owns an even range of them.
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
        range_of(self.0, flow.peers)
    }
}

/// In a join, a record and its node belong to the worker that read the record.
impl Partition for Assignment {
    fn owner(&self, record: u64) -> usize {
        Assignment::owner(self, record)
    }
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
