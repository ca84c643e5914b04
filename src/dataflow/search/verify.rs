//! Brings the two items of each candidate together, and compares them exactly.
//!
//! A candidate goes to the shelf of its `b`, and is compared once however often it is proposed.
//! Its `a` travels there as a parcel, once for the whole shelf.

use foldhash::HashSet;

use super::Shelves;
use super::banded::BandCheck;
use super::shelves::{Held, Shelf};
use crate::dataflow::Shuffle;
use crate::dataflow::rows::Edge;
use crate::error::Result;
use crate::simd::prefetch;
use crate::spill::{Cursor, Rows, Sorted, Sorter, row, words};

row! {
    struct Candidate { shelf, a, b };
    struct Request { node, worker, shelf };
    struct Parcel { shelf, node, crowded } + Payload;
}

const BATCH: usize = 32;

pub struct Trial<'a> {
    shelves: &'a Shelves<'a>,
    candidates: Shuffle<'a, Candidate>,
}

impl<'a> Trial<'a> {
    pub(super) fn new(shelves: &'a Shelves<'a>) -> Self {
        Self { shelves, candidates: shelves.search.crew.shuffle() }
    }

    #[inline]
    pub fn propose(&mut self, a: u64, b: u64) -> Result<()> {
        self.propose_at(self.address(b), a, b)
    }

    #[inline]
    pub(super) fn address(&self, b: u64) -> (usize, u64) {
        self.shelves.address(b)
    }

    #[inline]
    pub(super) fn propose_at(
        &mut self,
        (worker, shelf): (usize, u64),
        a: u64,
        b: u64,
    ) -> Result<()> {
        self.candidates.send(worker, Candidate { shelf, a, b }, &[])
    }

    /// Keeps the candidates that are pairs, and gives the number compared.
    pub(super) fn keep_matches(self, edges: &mut Sorter<Edge>) -> Result<u64> {
        let search = self.shelves.search;
        let mut banded = BandCheck::new(search);
        // Tokens of sets find every true pair of a crowd, but only those that share a band count.
        let may_be_unbanded = search.family.set_threshold().is_some();
        self.judge(|a, b| match search.family.matches(a.words, b.words) {
            Some(_) if may_be_unbanded && a.crowded && b.crowded && !banded.share_a_band(a, b) => {
                Ok(())
            }
            Some(score) => edges.push(Edge { b: b.node, a: a.node, score: score.to_bits() }, &[]),
            None => Ok(()),
        })
    }

    /// Shows the items of each candidate at the home of its `b`, and gives their number.
    pub fn judge(self, mut each: impl FnMut(Held<'_>, Held<'_>) -> Result<()>) -> Result<u64> {
        let (shelves, crew) = (self.shelves, self.shelves.search.crew);
        crew.begin("candidates");
        let candidates = self.candidates.finish()?.into_rows()?;
        crew.begin("verify");
        let mut parcels = send_parcels(shelves, &candidates)?;
        // With few candidates, most items need not be loaded.
        let mut ahead = (4 * candidates.count() < shelves.items.count()).then(|| candidates.read());
        let (mut candidates, mut items) = (candidates.read(), shelves.items.read());
        let (mut shelf, mut count) = (Shelf::default(), 0);
        for index in 0..=shelves.starts[crew.index].len() as u64 {
            let end = shelves.starts[crew.index].get(index as usize);
            let needed = ahead.as_mut().map(|ahead| needed(shelves, index, ahead)).transpose()?;
            let belongs = |node, _| end.is_none_or(|&end| node < end);
            let is_needed = |node| needed.as_ref().is_none_or(|needed| needed.contains(&node));
            shelf.load(&mut items, belongs, is_needed)?;
            while candidates.peek()?.is_some_and(|next| next.shelf == index) {
                count += judge_some((index, &shelf), &mut candidates, &mut parcels, &mut each)?;
                crew.control.check()?;
            }
        }
        Ok(count)
    }
}

/// The nodes on a shelf that its candidates name.
fn needed(
    shelves: &Shelves,
    shelf: u64,
    candidates: &mut Cursor<Candidate>,
) -> Result<HashSet<u64>> {
    let (here, mut needed) = ((shelves.search.crew.index, shelf), HashSet::default());
    while let Some((Candidate { a, b, .. }, _)) = candidates.next_if(|next| next.shelf == shelf)? {
        needed.extend([a, b].into_iter().filter(|&node| shelves.address(node) == here));
    }
    Ok(needed)
}

/// Shows the next few candidates of a shelf. All are looked up first, so that their items come from
/// memory together.
fn judge_some(
    (index, shelf): (u64, &Shelf),
    candidates: &mut Cursor<Candidate>,
    parcels: &mut Sorted<Parcel>,
    each: &mut impl FnMut(Held<'_>, Held<'_>) -> Result<()>,
) -> Result<u64> {
    let mut batch = Vec::with_capacity(BATCH);
    while batch.len() < BATCH
        && let Some((Candidate { a, b, .. }, _)) = candidates.next_if(|next| next.shelf == index)?
    {
        batch.push((a, shelf.get(b).inspect(|b| prefetch(b.words))));
    }
    let mut count = 0;
    for same_a in batch.chunk_by(|one, next| one.0 == next.0) {
        let node = same_a[0].0;
        // A parcel is passed only when a later one is due, for the next batch may need it too.
        while parcels.next_if(|parcel| (parcel.shelf, parcel.node) < (index, node))?.is_some() {}
        let a = match parcels.peek_with_tail()? {
            Some((parcel, tail)) if (parcel.shelf, parcel.node) == (index, node) => {
                Some(Held { node, crowded: parcel.crowded != 0, words: words(tail) })
            }
            _ => shelf.get(node),
        };
        for (a, b) in same_a.iter().filter_map(|&(_, b)| a.zip(b)) {
            count += 1;
            each(a, b)?;
        }
    }
    Ok(count)
}

fn send_parcels(shelves: &Shelves, candidates: &Rows<Candidate>) -> Result<Sorted<Parcel>> {
    let crew = shelves.search.crew;
    let (mut candidates, mut requests, mut last) = (candidates.read(), crew.shuffle(), None);
    while let Some((Candidate { shelf, a, .. }, _)) = candidates.next()? {
        if last.replace((shelf, a)) != Some((shelf, a))
            && let (home, there) = shelves.address(a)
            && (home, there) != (crew.index, shelf)
        {
            requests.send(home, Request { node: a, worker: crew.index as u64, shelf }, &[])?;
        }
    }
    let (mut requests, mut items, mut parcels) =
        (requests.finish()?, shelves.items.lookup(), crew.shuffle());
    while let Some((Request { node, worker, shelf }, _)) = requests.next()? {
        if let Some((item, tail)) = items.find(node)? {
            parcels.send(worker as usize, Parcel { shelf, node, crowded: item.crowded }, tail)?;
        }
    }
    drop((requests, items));
    parcels.finish()
}
