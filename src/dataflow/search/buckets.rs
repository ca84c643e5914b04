//! Exchanges band keys, a few bands at a time, and finds the nodes that share one.
//!
//! A small bucket is kept, to be paired off. The members of a larger one are only marked as
//! *crowded*, and left to a stage that does not pay for every pair.

use std::ops::Range;

use bytemuck::cast_slice;

use super::floods::Flood;
use super::verify::Trial;
use super::{Goal, Search, Sketches};
use crate::dataflow::Shuffle;
use crate::dataflow::rows::Wanted;
use crate::error::Result;
use crate::spill::{Recorder, Rows, Sorted, row, words};
use crate::text::mix;

/// The keys that a worker sorts at once, where bands are small enough to go together.
const KEYS_PER_ROUND: usize = 1 << 18;
const MOST_PARTS: u64 = 8;
/// The members drawn from a bucket to see whether it would flood the result.
const DRAWN: usize = 128;

row! {
    struct Keyed { key, node };
    /// The tail is its nodes, ascending.
    pub struct Bucket { key } + Payload;
    pub struct Crowded { node, key };
    /// A member of a crowded bucket, and its first.
    pub struct Spoke { hub, node };
}

/// The nodes that had a key before this run. They are asked for in order, round after round.
pub trait Mates {
    fn each(&mut self, key: u64, each: impl FnMut(u64) -> Result<()>) -> Result<()>;

    /// Whether there are none at all.
    fn are_none(&self) -> bool;
}

pub struct NoMates;

impl Mates for NoMates {
    fn each(&mut self, _: u64, _: impl FnMut(u64) -> Result<()>) -> Result<()> {
        Ok(())
    }

    fn are_none(&self) -> bool {
        true
    }
}

pub struct Buckets {
    pub small: Rows<Bucket>,
    /// At the nodes' homes. Sets have no use for these, and go without.
    pub crowded: Rows<Crowded>,
    /// Kept where the goal is links.
    pub spokes: Rows<Spoke>,
    pub floods: Vec<Flood>,
}

/// Takes in one bucket after another, in bounded memory.
struct Filler<'a> {
    search: &'a Search<'a>,
    largest_small: usize,
    small: Recorder<Bucket>,
    spokes: Recorder<Spoke>,
    wanted: Shuffle<'a, Wanted>,
    crowded: Shuffle<'a, Crowded>,
    floods: Vec<Flood>,
    /// The current bucket while it is small, and then a draw from it.
    nodes: Vec<u64>,
    size: usize,
    first: u64,
    /// Its members in each of the two classes that can have several.
    classes: [f64; 2],
}

impl Filler<'_> {
    fn add(&mut self, key: u64, node: u64) -> Result<()> {
        self.first = if self.size == 0 { node } else { self.first };
        self.size += 1;
        if let Some(count) = self.classes.get_mut(!self.search.scope.class(node) as usize) {
            *count += 1.0;
        }
        if self.size == self.largest_small + 1 {
            (0..self.largest_small).try_for_each(|index| self.crowd(key, self.nodes[index]))?;
        }
        if self.size > self.largest_small {
            self.crowd(key, node)?;
        }
        if self.size <= DRAWN.max(self.largest_small) {
            self.nodes.push(node);
        } else if let Some(drawn) = self.nodes.get_mut(mix(key ^ node) as usize % self.size) {
            *drawn = node;
        }
        Ok(())
    }

    fn crowd(&mut self, key: u64, node: u64) -> Result<()> {
        let home = self.search.homes.of(node);
        if self.search.family.set_threshold().is_none() {
            self.crowded.send(home, Crowded { node, key }, &[])?;
        }
        if self.search.goal == Goal::Links && node != self.first {
            self.spokes.push(Spoke { hub: self.first, node }, &[])?;
        }
        self.wanted.send(home, Wanted { node, crowded: 1 }, &[])
    }

    fn close(&mut self, key: u64) -> Result<()> {
        let pairs = |count: f64| count * (count - 1.0) / 2.0;
        let candidates = pairs(self.size as f64) - self.classes.map(pairs).iter().sum::<f64>();
        if self.size <= self.largest_small && candidates > 0.0 {
            self.small.push(Bucket { key }, cast_slice(&self.nodes))?;
            for &node in &self.nodes {
                self.wanted.send(self.search.homes.of(node), Wanted { node, crowded: 0 }, &[])?;
            }
        } else if let Goal::Pairs(most) = self.search.goal
            && candidates > (most as f64).max(1e6)
        {
            self.floods.push(Flood { candidates, drawn: self.nodes.clone() });
            self.floods.sort_by(|a, b| b.candidates.total_cmp(&a.candidates));
            self.floods.truncate(32);
        }
        self.nodes.clear();
        (self.size, self.classes) = (0, [0.0; 2]);
        Ok(())
    }
}

impl Search<'_> {
    pub(super) fn fill_buckets(
        &self,
        sketches: &Sketches,
        mates: &mut impl Mates,
    ) -> Result<(Buckets, Sorted<Wanted>)> {
        let crew = self.crew;
        crew.begin("buckets");
        let mut filler = Filler {
            search: self,
            largest_small: if self.goal == Goal::Links { 32 } else { 128 },
            small: Recorder::new(&crew.space),
            spokes: Recorder::new(&crew.space),
            wanted: crew.shuffle(),
            crowded: crew.shuffle(),
            floods: Vec::new(),
            nodes: Vec::new(),
            size: 0,
            first: 0,
            classes: [0.0; 2],
        };
        for (bands, part, parts) in self.rounds(sketches)? {
            let mut keyed = crew.shuffle();
            sketches.each(bands, |node, key| {
                if parts > 1 && ((mix(key) >> 32) * parts) >> 32 != part {
                    return Ok(());
                }
                // By its top bits, so that no two workers read the same block of a store's keys.
                keyed.send(crew.owner(key >> 32), Keyed { key, node }, &[])
            })?;
            let mut keyed =
                if mates.are_none() { keyed.finish_shared()? } else { keyed.finish()? };
            while let Some(Keyed { key, .. }) = keyed.peek()? {
                while let Some((Keyed { node, .. }, _)) = keyed.next_if(|keyed| keyed.key == key)? {
                    filler.add(key, node)?;
                }
                mates.each(key, |node| filler.add(key, node))?;
                filler.close(key)?;
            }
        }
        let Filler { small, spokes, wanted, crowded, floods, .. } = filler;
        let crowded = crowded.finish()?.into_rows()?;
        Ok((
            Buckets { small: small.finish(), spokes: spokes.finish(), crowded, floods },
            wanted.finish()?,
        ))
    }

    /// The bands of each round, and which of how many parts of their keys. Small bands go together.
    /// One that nearly fits in memory goes in parts, for that is faster than merging runs.
    fn rounds(&self, sketches: &Sketches) -> Result<Vec<(Range<usize>, u64, u64)>> {
        let (counts, slices): (Vec<usize>, Vec<usize>) =
            self.crew.gather(&(sketches.len(), self.crew.space.slice()))?.into_iter().unzip();
        let per_worker = (counts.iter().sum::<usize>() / self.crew.peers).max(1);
        let room = (slices.into_iter().min().unwrap_or(0) / size_of::<Keyed>() * 15 / 16).max(1);
        let (bands, together) =
            (self.banding.bands, (KEYS_PER_ROUND.min(room) / per_worker).max(1));
        let parts = Some(per_worker.div_ceil(room) as u64)
            .filter(|&parts| parts <= MOST_PARTS)
            .unwrap_or(1);
        let round = |first: usize| {
            (0..parts).map(move |part| (first..bands.min(first + together), part, parts))
        };
        Ok((0..bands).step_by(together).flat_map(round).collect())
    }

    pub(super) fn pair_off(&self, small: &Rows<Bucket>, trial: &mut Trial) -> Result<()> {
        self.crew.begin("candidates");
        let mut buckets = small.read();
        while let Some((_, nodes)) = buckets.next()? {
            for (index, &b) in words(nodes).iter().enumerate() {
                let (class, address) = (self.scope.class(b), trial.address(b));
                for &a in words(nodes)[..index].iter().filter(|&&a| self.scope.class(a) != class) {
                    if a < b { trial.propose_at(address, a, b) } else { trial.propose(b, a) }?;
                }
            }
        }
        Ok(())
    }
}
