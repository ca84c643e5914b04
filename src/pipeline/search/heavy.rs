//! Pairs the heavy nodes that share a token, and whose sizes allow it.
//!
//! Tokens are spread over all workers, whatever bucket their nodes came from. Nodes with the same
//! label lie together and are passed over together, so a connected heavy bucket costs no more than a scan.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::Search;
use super::prefix::{Tokens, reach};
use super::verify::Verifier;
use crate::error::Result;
use crate::exec::spill::{Row, Rows, Sorted, SpillBuffer, row, words};
use crate::pipeline::rows::Label;
use crate::text::mix;

row! {
    /// The lowest bit of `token` is set where the node can match only smaller ones by it. Two such
    /// never match, and they sort after the rest. `sizes` is the node's size and then its reach.
    struct Posting { token, label, node, sizes, previous };
}

/// Up to this many postings of a token are all tried at once, whatever the goal.
const FEW: usize = 8;
const PIECE: usize = 64;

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
    spill: SpillBuffer,
    least_size: u32,
    most_reach: u32,
}

impl PostingList {
    fn len(&self) -> usize {
        self.spill.len() / Posting::WORDS
    }

    fn push(&mut self, posting: Posting) -> Result<()> {
        self.least_size = self.least_size.min(posting.size());
        self.most_reach = self.most_reach.max(posting.reach());
        self.spill.append(cast_slice(&[posting]))
    }

    fn read(&self, start: usize, postings: &mut [Posting]) -> Result<()> {
        self.spill.read(start * Posting::WORDS, cast_slice_mut(postings))
    }

    /// The first place from `start` on whose label is not `before` the one sought.
    fn advance(&self, mut start: usize, before: impl Fn(u64) -> bool) -> Result<usize> {
        let (mut end, mut posting) = (self.len(), [Posting::zeroed()]);
        while start < end {
            let middle = start.midpoint(end);
            self.read(middle, &mut posting)?;
            if before(posting[0].label) { start = middle + 1 } else { end = middle }
        }
        Ok(start)
    }

    /// Tries `posting` with those outside `own`, the nearest earlier ones first.
    /// Says if any is left untried.
    fn try_all(
        &self,
        posting: &Posting,
        own: &Range<usize>,
        mut tries: usize,
        piece: &mut [Posting],
        verifier: &mut Verifier,
    ) -> Result<bool> {
        if posting.reach() < self.least_size || self.most_reach < posting.size() {
            return Ok(false);
        }
        for mut others in [0..own.start, own.end..self.len()] {
            while !others.is_empty() {
                let piece =
                    &mut piece[..others.len().min(PIECE).min(tries.saturating_mul(4).max(4))];
                others.end -= piece.len();
                self.read(others.end, piece)?;
                for other in piece.iter().rev().filter(|other| {
                    other.size() <= posting.reach() && posting.size() <= other.reach()
                }) {
                    let Some(left) = tries.checked_sub(1) else { return Ok(true) };
                    tries = left;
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
        tokens: &Rows<Tokens>,
        labels: Option<&Rows<Label>>,
        tries: usize,
        verifier: &mut Verifier,
    ) -> Result<bool> {
        self.ctx.begin("crowds");
        let (mut postings, mut untried) = (self.spread_tokens(tokens, labels)?, false);
        let mut piece = [Posting::zeroed(); PIECE];
        while let Some((first, _)) = postings.next()? {
            let is_same = |posting: &Posting| posting.token >> 1 == first.token >> 1;
            if !postings.peek()?.is_some_and(|next| is_same(&next)) {
                continue;
            }
            let mut list = PostingList {
                spill: SpillBuffer::new(&self.ctx.pool),
                least_size: u32::MAX,
                most_reach: 0,
            };
            let (mut next, mut last, mut own) = (Some(first), None, 0..0);
            while let Some(posting) = next {
                let only_smaller = posting.token & 1 == 1;
                if last.replace((posting.token, posting.label))
                    != Some((posting.token, posting.label))
                {
                    own.start = if only_smaller {
                        list.advance(0, |label| label < posting.label)?
                    } else {
                        list.len()
                    };
                    own.end = list.advance(own.start, |label| label <= posting.label)?;
                }
                let tries = if list.len() < FEW { usize::MAX } else { tries };
                untried |= list.try_all(&posting, &own, tries, &mut piece, verifier)?;
                if !only_smaller {
                    list.push(posting)?;
                    own.end += 1;
                }
                next = postings.next_if(is_same)?.map(|(posting, _)| posting);
            }
        }
        Ok(self.ctx.sum(untried.into())? > 0)
    }

    fn spread_tokens(
        &self,
        tokens: &Rows<Tokens>,
        labels: Option<&Rows<Label>>,
    ) -> Result<Sorted<Posting>> {
        let threshold = self.family.set_threshold().map_or(1.0, |threshold| threshold.value());
        let (mut tokens, mut labels) = (tokens.read(), labels.map(Rows::lookup));
        let mut postings = self.ctx.shuffle();
        while let Some((Tokens { node, size }, list)) = tokens.next()? {
            let label = labels.as_mut().map_or(Ok(None), |labels| labels.find(node))?;
            let label = label.map_or(self.scope.class(node), |(row, _)| row.label);
            let mut previous = 0;
            for (position, &whole) in words(list).iter().enumerate() {
                let reach = reach(threshold, size, position).min(u32::MAX.into());
                let token = whole & !1 | u64::from(reach < size);
                let posting = Posting { token, label, node, sizes: size << 32 | reach, previous };
                postings.send(self.ctx.owner(mix(whole >> 1)), posting, &[])?;
                previous = whole;
            }
        }
        postings.finish_shared()
    }
}
