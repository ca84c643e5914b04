//! Walks the postings of each token, and proposes the pairs whose sizes and signatures allow it.
//!
//! Nodes with the same label lie together in a list and are skipped together, so a list whose nodes
//! are all connected costs no more than a scan.

use std::ops::Range;

use bytemuck::cast_slice;

use crate::error::Result;
use crate::exec::rows::{Exchange, Hash, Stream, Words, field, row};
use crate::exec::spill::{ReadAhead, SpillBuffer};
use crate::metric::Filter;
use crate::pipeline::rows::{Node, NodeId};
use crate::pipeline::search::Search;
use crate::pipeline::search::compare::Candidates;
use crate::text::mix;

field! {
    pub struct Role;
}

impl Role {
    pub const LISTED: Self = Self(0);
    /// The node tries to pair with the nodes already in the token's list, and then joins the list.
    /// A token never has both this role and `LISTED`.
    pub const BOTH: Self = Self(1);
    pub const PROBING: Self = Self(2);
}

row! {
    /// One token (a band key or a rare set element) of one node. `previous` is the node's preceding
    /// token, or 0. The tail is the node's signature.
    pub struct Posting { token: Hash, role: Role, label: NodeId, node: NodeId, sizes: u64, previous: u64 } with Words;
}

const POSTING_WORDS: usize = size_of::<Posting>() / 8;
/// If a token's list has fewer nodes than this, all are tried, regardless of the limit on tries.
const FEW: usize = 8;

impl Posting {
    /// Packs into one word the size of a node's set, and `reach`, the size of the largest set that
    /// it can match by this token.
    pub fn sizes(size: u64, reach: u64) -> u64 {
        size << 32 | reach.min(u32::MAX.into())
    }

    fn size(&self) -> u32 {
        (self.sizes >> 32) as u32
    }

    fn reach(&self) -> u32 {
        self.sizes as u32
    }
}

/// How many partners a node may try under one token.
#[derive(Clone, Copy)]
pub struct Tries {
    /// A node with no more partners than this tries them all.
    pub all: usize,
    /// A node with more tries only this many.
    pub some: usize,
}

impl Tries {
    pub fn at_most(count: usize) -> Self {
        Self { all: count, some: count }
    }
}

/// Proposes pairs of nodes that share a token. A node with partners left untried is added to
/// `unfinished`.
pub fn walk(
    search: &Search,
    mut postings: Stream<Posting>,
    tries: Tries,
    candidates: &mut Candidates,
    unfinished: &mut Exchange<Node>,
) -> Result<()> {
    let pool = &search.flow.pool;
    let [listed, signatures] =
        [(); 2].map(|()| SpillBuffer::with_own_memory(pool, pool.slice() / 2));
    let filter = search.banding.filter;
    let (least_size, most_reach, ahead, copy) = Default::default();
    let mut list = List { filter, listed, signatures, least_size, most_reach, ahead, copy };
    let mut walked = 0;
    postings.each_group(|_, postings| {
        let (mut last, mut own) = (None, 0..0);
        list.clear();
        postings.each(|posting @ Posting { role, label, node, .. }, signature| {
            if role != Role::LISTED {
                // `own` is the range of listed nodes already in this node's component. Postings of
                // one role arrive sorted by component label.
                match last.replace((role, label)) {
                    Some(last) if last == (role, label) => {}
                    _ if role == Role::BOTH => own = list.len()..list.len(),
                    last => {
                        let from =
                            if last.is_some_and(|last| last.0 == role) { own.end } else { 0 };
                        own.start = list.skip(from, |other| other < label)?;
                        own.end = list.skip(own.start, |other| other == label)?;
                    }
                }
                let probe = (&posting, signature);
                let tries = match tries {
                    _ if list.len() < FEW => usize::MAX,
                    Tries { all, some }
                        if some < all && !list.probe(probe, &own, all, |_| Ok(()))? =>
                    {
                        some
                    }
                    Tries { all, .. } => all,
                };
                if !list.probe(probe, &own, tries, |other| candidates.propose(other, node))? {
                    unfinished.push(Node { node }, ())?;
                }
                // Receive from other workers now and then, because a long list may propose nothing
                // for a long time while they wait to send.
                walked += list.len();
                if walked > 1 << 20 {
                    walked = 0;
                    search.flow.tick()?;
                }
            }
            if role != Role::PROBING {
                list.push(posting, signature)?;
                own.end += 1;
            }
            Ok(())
        })
    })
}

/// The nodes indexed under one token, sorted by the label of their component.
struct List {
    filter: Filter,
    listed: SpillBuffer,
    signatures: SpillBuffer,
    least_size: u32,
    most_reach: u32,
    /// Buffers for data that has spilled to disk: `ahead` is for `skip`, and `copy` for `probe`.
    ahead: ReadAhead,
    copy: Vec<u64>,
}

impl List {
    fn len(&self) -> usize {
        self.listed.len() / POSTING_WORDS
    }

    fn clear(&mut self) {
        self.listed.clear();
        self.signatures.clear();
        (self.least_size, self.most_reach, self.ahead) = (u32::MAX, 0, ReadAhead::default());
    }

    fn push(&mut self, posting: Posting, signature: &[u64]) -> Result<()> {
        self.least_size = self.least_size.min(posting.size());
        self.most_reach = self.most_reach.max(posting.reach());
        self.signatures.append(signature)?;
        self.listed.append(cast_slice(&[posting]))
    }

    fn get(&mut self, places: Range<usize>) -> Result<&[Posting]> {
        let words = places.start * POSTING_WORDS..places.end * POSTING_WORDS;
        self.listed.view(words, &mut self.copy).map(cast_slice)
    }

    /// Starting at index `place`, skips the nodes while `skipped` is true of their label. Returns
    /// the index at which it stopped.
    fn skip(&mut self, mut place: usize, skipped: impl Fn(NodeId) -> bool) -> Result<usize> {
        while place < self.len() {
            let words = self
                .ahead
                .view(&self.listed, place * POSTING_WORDS..(place + 1) * POSTING_WORDS)?;
            if !skipped(cast_slice::<_, Posting>(words)[0].label) {
                break;
            }
            place += 1;
        }
        Ok(place)
    }

    /// Proposes `posting`'s node with each listed node outside the range `own` whose signature and
    /// size allow a match. Returns false if it stopped early, after `tries` nodes.
    fn probe(
        &mut self,
        (posting, signature): (&Posting, &[u64]),
        own: &Range<usize>,
        mut tries: usize,
        mut propose: impl FnMut(NodeId) -> Result<()>,
    ) -> Result<bool> {
        if posting.reach() < self.least_size || self.most_reach < posting.size() {
            return Ok(true);
        }
        // A node that is about to join the list starts with the nodes just before it, which links
        // them in a chain. Other nodes start at a pseudo-random index, so that together they reach
        // every other component.
        let (len, mut start) = (self.len(), self.len());
        if posting.role != Role::BOTH {
            start = mix(posting.node.0) as usize % (len - own.len() + 1);
            start += if start > own.start { own.len() } else { 0 };
        }
        let outside = [
            0..own.start.min(start),
            own.end.min(start)..start,
            start..own.start.max(start),
            own.end.max(start)..len,
        ];
        for mut left in outside {
            while !left.is_empty() {
                let batch = left.end - left.len().min(Filter::BATCH)..left.end;
                left.end = batch.start;
                let words = batch.start * signature.len()..batch.end * signature.len();
                let others = self.signatures.view(words, &mut self.copy)?;
                let mut passing = self.filter.passing(signature, others);
                passing &= u64::MAX >> (Filter::BATCH - batch.len());
                let others = if passing == 0 { continue } else { self.get(batch)? };
                while let Some(index) = passing.checked_ilog2() {
                    passing ^= 1 << index;
                    let other = &others[index as usize];
                    if other.size() > posting.reach() || posting.size() > other.reach() {
                        continue;
                    }
                    let Some(fewer) = tries.checked_sub(1) else { return Ok(false) };
                    tries = fewer;
                    // A pair that also shares the token before this one is proposed there.
                    if posting.previous == 0 || posting.previous != other.previous {
                        propose(other.node)?;
                    }
                }
            }
        }
        Ok(true)
    }
}
