//! The rows that pass from one stage to another.
//!
//! A *node* is a number that stands for an item: that of its earliest record, or one that a store
//! gave it. All that is known of a node lies with one worker, its *owner*.

use crate::exec::spill::row;
use crate::io::Assignment;
use crate::store::{SHARD_SHIFT, shard_of};

row! {
    /// A finished item. It is `heavy` if it lies in a bucket too large to pair off.
    pub struct Item { node, heavy } + Payload;
    /// A node whose item is needed.
    pub struct Wanted { node, heavy };
    /// A pair of items, at the owner of `b`. The score is the bits of an `f64`.
    pub struct Edge { b, a, score };
    /// The nodes of one component, and no others, have this label, which is one of them.
    pub struct Label { node, label };
    /// One of several records with the same item, at its owner. The earliest has a row too.
    pub struct ExactDuplicate { record, node };
    /// A record of an item that is in some pair, at the item's owner. The tail is its rank and
    /// name.
    pub struct Member { node, record, rank_bytes } + Payload;
}

#[derive(Clone, Copy)]
pub enum Partitioner<'a> {
    /// With the worker that read it.
    Readers(&'a Assignment),
    /// By its shard of a store, among so many workers.
    Shards(usize),
    /// Records with their readers, and from [`FIRST_STORED`] on, stored nodes by their shards.
    ReadersAndStore(&'a Assignment, usize),
}

/// Where stored nodes stand beside records, they take the numbers of a split that no input has.
pub const FIRST_STORED: u64 = u64::MAX << 40;
const STORED_COUNT_BITS: u32 = 34;

/// The number of a stored node among records. It keeps their order.
pub fn as_record(node: u64) -> u64 {
    FIRST_STORED
        | (shard_of(node) as u64) << STORED_COUNT_BITS
        | node & !(u64::MAX << STORED_COUNT_BITS)
}

/// The inverse of [`as_record`].
pub fn as_stored(record: u64) -> u64 {
    (record >> STORED_COUNT_BITS) << SHARD_SHIFT | record & !(u64::MAX << STORED_COUNT_BITS)
}

impl Partitioner<'_> {
    #[inline]
    pub fn of(self, node: u64) -> usize {
        match self {
            Self::Readers(assignment) => assignment.owner(node),
            Self::Shards(workers) => shard_of(node) % workers,
            Self::ReadersAndStore(assignment, _) if node < FIRST_STORED => assignment.owner(node),
            Self::ReadersAndStore(_, workers) => shard_of(as_stored(node)) % workers,
        }
    }

    /// Whether `a` comes before `b`: in the input, or else by name.
    #[inline]
    pub fn precedes(self, a: Named, b: Named) -> bool {
        (self.seniority(a.record), a.name) < (self.seniority(b.record), b.name)
    }

    /// What orders records before their names do. A store has no input order.
    pub fn seniority(self, record: u64) -> u64 {
        match self {
            Self::Readers(_) | Self::ReadersAndStore(..) => record,
            Self::Shards(_) => 0,
        }
    }
}

/// A record as results show it.
#[derive(Clone, Copy)]
pub struct Named<'a> {
    pub record: u64,
    pub name: &'a str,
}

impl Member {
    /// The rank and the name.
    pub fn open(self, tail: &[u8]) -> (&[u8], Named<'_>) {
        let (rank, name) = tail.split_at(self.rank_bytes as usize);
        (rank, Named { record: self.record, name: crate::exec::spill::text(name) })
    }
}
