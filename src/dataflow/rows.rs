//! The rows that pass from one stage to another.
//!
//! A *node* is a number that stands for an item: that of its earliest record, or one that a store
//! gave it. All that is known of a node lies with one worker, its *home*.

use crate::input::Assignment;
use crate::spill::row;

row! {
    /// A finished item. It is `crowded` if it lies in a bucket too large to pair off.
    pub struct Item { node, crowded } + Payload;
    /// A node whose item is needed.
    pub struct Wanted { node, crowded };
    /// A pair of items, at the home of `b`. The score is the bits of an `f64`.
    pub struct Edge { b, a, score };
    /// The nodes of one component, and no others, have this label, which is one of them.
    pub struct Label { node, label };
    /// One of several records with the same item, at its home. The earliest has a row too.
    pub struct Twin { record, node };
    /// A record of an item that is in some pair, at the item's home. The tail is its rank and name.
    pub struct Member { node, record, rank_bytes } + Payload;
}

#[derive(Clone, Copy)]
pub enum Homes<'a> {
    /// With the worker that read it.
    Readers(&'a Assignment),
    /// By its shard of a store, among so many workers.
    Shards(usize),
}

pub const SHARD_SHIFT: u32 = 58;
pub const SHARDS: usize = 1 << (64 - SHARD_SHIFT);

#[inline]
pub fn shard_of(key: u64) -> usize {
    (key >> SHARD_SHIFT) as usize
}

impl Homes<'_> {
    #[inline]
    pub fn of(self, node: u64) -> usize {
        match self {
            Self::Readers(assignment) => assignment.home(node),
            Self::Shards(workers) => shard_of(node) % workers,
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
            Self::Readers(_) => record,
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
        (rank, Named { record: self.record, name: crate::spill::text(name) })
    }
}
