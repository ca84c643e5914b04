//! Pairs the crowded nodes that share a token, and whose sizes allow it.
//!
//! Tokens are spread over all workers, whatever bucket their nodes came from. Nodes with the same
//! label lie together and are passed over together, so a connected crowd costs no more than a scan.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::Search;
use super::prefix::{Tokens, reach};
use super::verify::Trial;
use crate::dataflow::rows::Label;
use crate::error::Result;
use crate::spill::{Row, Rows, Sorted, Tape, row, words};
use crate::text::mix;

row! {
    /// The lowest bit of `token` is set where the node can match only smaller ones by it. Two such
    /// never match, and they sort after the rest. `sizes` is the node's size and then its reach.
    struct Holder { token, label, node, sizes, previous };
}

/// Up to this many holders of a token are all tried at once, whatever the goal.
const FEW: usize = 8;
const PIECE: usize = 64;

impl Holder {
    fn size(&self) -> u32 {
        (self.sizes >> 32) as u32
    }

    fn reach(&self) -> u32 {
        self.sizes as u32
    }
}

/// The holders of one token that later ones are tried against, in the order of their labels.
struct Pile {
    tape: Tape,
    least_size: u32,
    most_reach: u32,
}

impl Pile {
    fn len(&self) -> usize {
        self.tape.len() / Holder::WORDS
    }

    fn push(&mut self, holder: Holder) -> Result<()> {
        self.least_size = self.least_size.min(holder.size());
        self.most_reach = self.most_reach.max(holder.reach());
        self.tape.append(cast_slice(&[holder]))
    }

    fn read(&self, start: usize, holders: &mut [Holder]) -> Result<()> {
        self.tape.read(start * Holder::WORDS, cast_slice_mut(holders))
    }

    /// The first place from `start` on whose label is not `before` the one sought.
    fn advance(&self, mut start: usize, before: impl Fn(u64) -> bool) -> Result<usize> {
        let (mut end, mut holder) = (self.len(), [Holder::zeroed()]);
        while start < end {
            let middle = start.midpoint(end);
            self.read(middle, &mut holder)?;
            if before(holder[0].label) { start = middle + 1 } else { end = middle }
        }
        Ok(start)
    }

    /// Tries `holder` with those outside `own`, the nearest earlier ones first.
    /// Says if any is left untried.
    fn try_all(
        &self,
        holder: &Holder,
        own: &Range<usize>,
        mut tries: usize,
        piece: &mut [Holder],
        trial: &mut Trial,
    ) -> Result<bool> {
        if holder.reach() < self.least_size || self.most_reach < holder.size() {
            return Ok(false);
        }
        for mut others in [0..own.start, own.end..self.len()] {
            while !others.is_empty() {
                let piece =
                    &mut piece[..others.len().min(PIECE).min(tries.saturating_mul(4).max(4))];
                others.end -= piece.len();
                self.read(others.end, piece)?;
                for other in piece.iter().rev().filter(|other| {
                    other.size() <= holder.reach() && holder.size() <= other.reach()
                }) {
                    let Some(left) = tries.checked_sub(1) else { return Ok(true) };
                    tries = left;
                    // A pair that also shares the token before this one is proposed there.
                    if holder.previous == 0 || holder.previous != other.previous {
                        trial.propose(other.node.min(holder.node), other.node.max(holder.node))?;
                    }
                }
            }
        }
        Ok(false)
    }
}

impl Search<'_> {
    /// Proposes at most `tries` others for each holder of a token. Says if any worker has more.
    pub(super) fn pair_crowds(
        &self,
        tokens: &Rows<Tokens>,
        labels: Option<&Rows<Label>>,
        tries: usize,
        trial: &mut Trial,
    ) -> Result<bool> {
        self.crew.begin("crowds");
        let (mut holders, mut untried) = (self.spread_tokens(tokens, labels)?, false);
        let mut piece = [Holder::zeroed(); PIECE];
        while let Some((first, _)) = holders.next()? {
            let is_same = |holder: &Holder| holder.token >> 1 == first.token >> 1;
            if !holders.peek()?.is_some_and(|next| is_same(&next)) {
                continue;
            }
            let mut pile =
                Pile { tape: Tape::new(&self.crew.space), least_size: u32::MAX, most_reach: 0 };
            let (mut next, mut last, mut own) = (Some(first), None, 0..0);
            while let Some(holder) = next {
                let only_smaller = holder.token & 1 == 1;
                if last.replace((holder.token, holder.label)) != Some((holder.token, holder.label))
                {
                    own.start = if only_smaller {
                        pile.advance(0, |label| label < holder.label)?
                    } else {
                        pile.len()
                    };
                    own.end = pile.advance(own.start, |label| label <= holder.label)?;
                }
                let tries = if pile.len() < FEW { usize::MAX } else { tries };
                untried |= pile.try_all(&holder, &own, tries, &mut piece, trial)?;
                if !only_smaller {
                    pile.push(holder)?;
                    own.end += 1;
                }
                next = holders.next_if(is_same)?.map(|(holder, _)| holder);
            }
        }
        Ok(self.crew.sum(untried.into())? > 0)
    }

    fn spread_tokens(
        &self,
        tokens: &Rows<Tokens>,
        labels: Option<&Rows<Label>>,
    ) -> Result<Sorted<Holder>> {
        let threshold = self.family.set_threshold().map_or(1.0, |threshold| threshold.value());
        let (mut tokens, mut labels) = (tokens.read(), labels.map(Rows::lookup));
        let mut holders = self.crew.shuffle();
        while let Some((Tokens { node, size }, list)) = tokens.next()? {
            let label = labels.as_mut().map_or(Ok(None), |labels| labels.find(node))?;
            let label = label.map_or(self.scope.class(node), |(row, _)| row.label);
            let mut previous = 0;
            for (position, &whole) in words(list).iter().enumerate() {
                let reach = reach(threshold, size, position).min(u32::MAX.into());
                let token = whole & !1 | u64::from(reach < size);
                let holder = Holder { token, label, node, sizes: size << 32 | reach, previous };
                holders.send(self.crew.owner(mix(whole >> 1)), holder, &[])?;
                previous = whole;
            }
        }
        holders.finish_shared()
    }
}
