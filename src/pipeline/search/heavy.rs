//! Pairs the heavy nodes that share a token, and whose sizes and signatures allow it.
//!
//! Tokens are spread over all workers, whatever bucket their nodes came from. Nodes with the same
//! label lie together and are skipped together, so a connected bucket costs no more than a scan.

use std::ops::Range;

use bytemuck::cast_slice;

use super::Search;
use super::prefix::reach;
use super::tokens::{HeavyTokens, Tokens};
use super::verify::Verifier;
use crate::error::Result;
use crate::exec::spill::{Row, Rows, Sorted, SpillBuffer, row, words};
use crate::metric::Filter;
use crate::pipeline::rows::Label;
use crate::text::mix;

row! {
    /// The lowest bit of `token` is set where the node can match only smaller ones by it. Two such
    /// never match, and they sort after the rest. `sizes` is the node's size and then its reach.
    /// The tail is its signature.
    struct Posting { token, label, node, sizes, previous } + Payload;
}

/// Up to this many postings of a token are all tried at once, whatever the goal.
const FEW: usize = 8;

impl Posting {
    fn size(&self) -> u32 {
        (self.sizes >> 32) as u32
    }

    fn reach(&self) -> u32 {
        self.sizes as u32
    }
}

/// The postings of one token that later ones are tried against, in the order of their labels.
struct PostingList {
    filter: Filter,
    postings: SpillBuffer,
    signatures: SpillBuffer,
    least_size: u32,
    most_reach: u32,
    /// For what has to be read from disk.
    copy: Vec<u64>,
}

impl PostingList {
    fn len(&self) -> usize {
        self.postings.len() / Posting::WORDS
    }

    fn clear(&mut self) {
        self.postings.clear();
        self.signatures.clear();
        (self.least_size, self.most_reach) = (u32::MAX, 0);
    }

    fn push(&mut self, posting: Posting, signature: &[u64]) -> Result<()> {
        self.least_size = self.least_size.min(posting.size());
        self.most_reach = self.most_reach.max(posting.reach());
        self.signatures.append(signature)?;
        self.postings.append(cast_slice(&[posting]))
    }

    fn get(&mut self, places: Range<usize>) -> Result<&[Posting]> {
        let words = places.start * Posting::WORDS..places.end * Posting::WORDS;
        self.postings.view(words, &mut self.copy).map(cast_slice)
    }

    /// The first place from `start` on whose label is not `before` the one sought.
    fn advance(&mut self, mut start: usize, before: impl Fn(u64) -> bool) -> Result<usize> {
        let mut end = self.len();
        while start < end {
            let middle = start.midpoint(end);
            if before(self.get(middle..middle + 1)?[0].label) {
                start = middle + 1
            } else {
                end = middle
            }
        }
        Ok(start)
    }

    /// Tries `posting` with those outside `own`, the nearest earlier ones first.
    /// Says if any is left untried.
    fn try_all(
        &mut self,
        (posting, signature): (&Posting, &[u64]),
        own: &Range<usize>,
        mut tries: usize,
        verifier: &mut Verifier,
    ) -> Result<bool> {
        if posting.reach() < self.least_size || self.most_reach < posting.size() {
            return Ok(false);
        }
        for mut left in [0..own.start, own.end..self.len()] {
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
                    let Some(fewer) = tries.checked_sub(1) else { return Ok(true) };
                    tries = fewer;
                    // A pair that also shares the token before this one is proposed there.
                    if posting.previous == 0 || posting.previous != other.previous {
                        verifier
                            .propose(other.node.min(posting.node), other.node.max(posting.node))?;
                    }
                }
            }
        }
        Ok(false)
    }
}

impl Search<'_> {
    /// Proposes at most `tries` others for each posting of a token. Says if any worker has more.
    pub(super) fn pair_heavy(
        &self,
        tokens: &HeavyTokens,
        labels: Option<&Rows<Label>>,
        tries: usize,
        verifier: &mut Verifier,
    ) -> Result<bool> {
        self.ctx.begin("crowds");
        let (mut postings, mut untried) = (self.spread_tokens(tokens, labels)?, false);
        let mut list = PostingList {
            filter: self.banding.filter,
            postings: SpillBuffer::new(&self.ctx.pool),
            signatures: SpillBuffer::new(&self.ctx.pool),
            least_size: u32::MAX,
            most_reach: 0,
            copy: Vec::new(),
        };
        while let Some(first) = postings.peek()? {
            let is_same = |posting: &Posting| posting.token >> 1 == first.token >> 1;
            let (mut last, mut own) = (None, 0..0);
            list.clear();
            while let Some((posting, signature)) = postings.next_if(is_same)? {
                let (only_smaller, signature) = (posting.token & 1 == 1, words(signature));
                let place = (posting.token, posting.label);
                if last.replace(place) != Some(place) {
                    own.start = match only_smaller {
                        true => list.advance(0, |label| label < posting.label)?,
                        false => list.len(),
                    };
                    own.end = list.advance(own.start, |label| label <= posting.label)?;
                }
                let tries = if list.len() < FEW { usize::MAX } else { tries };
                untried |= list.try_all((&posting, signature), &own, tries, verifier)?;
                if !only_smaller {
                    list.push(posting, signature)?;
                    own.end += 1;
                }
                if list.len() > Filter::BATCH && list.len().is_multiple_of(Filter::BATCH) {
                    self.ctx.tick()?;
                }
            }
        }
        Ok(self.ctx.sum(untried.into())? > 0)
    }

    fn spread_tokens(
        &self,
        tokens: &HeavyTokens,
        labels: Option<&Rows<Label>>,
    ) -> Result<Sorted<Posting>> {
        let threshold = self.family.set_threshold().map_or(1.0, |threshold| threshold.value());
        let (mut rows, mut labels) = (tokens.rows.read(), labels.map(Rows::lookup));
        let (mut postings, mut first) = (self.ctx.shuffle(), 0);
        let mut shared = tokens.shared.as_ref().map(Rows::read);
        while let Some((Tokens { node, size }, tail)) = rows.next()? {
            let label = labels.as_mut().map_or(Ok(None), |labels| labels.find(node))?;
            let label = label.map_or(self.scope.class(node), |(row, _)| row.label);
            let (signature, list) = tail.split_at(8 * self.banding.filter.signature_words());
            let (list, mut keys) = (words(list), 0..words(list).len());
            let end = first + list.len() as u64;
            while let Some(index) = match &mut shared {
                Some(shared) => shared
                    .next_if(|next| next.place < end)?
                    .map(|(row, _)| (row.place - first) as usize),
                None => keys.next(),
            } {
                let position = if tokens.are_prefixes() { index } else { 0 };
                let reach = reach(threshold, size, position).min(u32::MAX.into());
                let token = list[index] & !1 | u64::from(reach < size);
                let previous = index.checked_sub(1).map_or(0, |before| list[before]);
                let posting = Posting { token, label, node, sizes: size << 32 | reach, previous };
                postings.send(self.ctx.owner(mix(token >> 1)), posting, signature)?;
            }
            first = end;
        }
        postings.finish()
    }
}
