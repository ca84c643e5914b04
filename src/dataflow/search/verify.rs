//! Brings the two items of each candidate together, and compares them exactly.
//!
//! A candidate goes to the shelf of its `b`, and is compared once however often it is proposed.
//! Its `a` travels there as a parcel, once for the whole shelf.

use foldhash::HashSet;

use super::shelves::{Held, Shelf};
use super::{Search, Shelves};
use crate::dataflow::Shuffle;
use crate::dataflow::rows::Edge;
use crate::error::Result;
use crate::lsh::Items;
use crate::spill::{Rows, Sorted, Sorter, row, words};

row! {
    struct Candidate { shelf, a, b };
    struct Request { node, worker, shelf };
    struct Parcel { shelf, node, crowded } + Payload;
}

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
        // Tokens of sets find every true pair of a crowd, but the result is only those that share a band.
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
            let mut needed = HashSet::default();
            while let Some(ahead) = &mut ahead
                && let Some((next, _)) = ahead.next_if(|next| next.shelf == index)?
            {
                needed.extend(
                    [next.a, next.b]
                        .into_iter()
                        .filter(|&node| shelves.address(node) == (crew.index, index)),
                );
            }
            let belongs = |node, _| end.is_none_or(|&end| node < end);
            shelf.load(&mut items, belongs, |node| ahead.is_none() || needed.contains(&node))?;
            while let Some(Candidate { a: node, .. }) =
                candidates.peek()?.filter(|next| next.shelf == index)
            {
                let parcel =
                    parcels.next_if(|parcel| (parcel.shelf, parcel.node) == (index, node))?;
                let parcel = parcel.map(|(parcel, tail)| Held {
                    node,
                    crowded: parcel.crowded != 0,
                    words: words(tail),
                });
                let a = parcel.or_else(|| shelf.get(node));
                while let Some((candidate, _)) =
                    candidates.next_if(|next| (next.shelf, next.a) == (index, node))?
                {
                    if let Some((a, b)) = a.zip(shelf.get(candidate.b)) {
                        count += 1;
                        each(a, b)?;
                    }
                }
                crew.control.check()?;
            }
        }
        Ok(count)
    }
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

/// Sketches items again. It remembers the last `a`, which many candidates in a row have.
pub(super) struct BandCheck<'a> {
    search: &'a Search<'a>,
    item: Items,
    node: Option<u64>,
    keys: Vec<u64>,
}

impl<'a> BandCheck<'a> {
    pub fn new(search: &'a Search<'a>) -> Self {
        Self { search, item: Items::default(), node: None, keys: Vec::new() }
    }

    pub fn share_a_band(&mut self, a: Held, b: Held) -> bool {
        let bands = self.search.banding.bands;
        if self.node.replace(a.node) != Some(a.node) {
            self.sketch(0, a.words);
        }
        self.sketch(bands, b.words);
        self.keys[..bands].iter().zip(&self.keys[bands..]).any(|(a, b)| a == b)
    }

    fn sketch(&mut self, start: usize, item: &[u64]) {
        self.item.clear();
        self.item.push(item);
        self.keys.truncate(start);
        self.search.sketcher.sketch(&self.item, &mut self.keys);
    }
}
