//! The pairs that new records make, and those that go with old ones.

use bytemuck::cast_slice;

use super::Night;
use super::admit::Gone;
use super::segment::{Entry, NewSegment};
use crate::dataflow::Outcome;
use crate::dataflow::rows::{Edge, Item, Wanted};
use crate::dataflow::search::{Goal, Mates, Scope, Search, Sketches, too_many_pairs};
use crate::error::Result;
use crate::spill::{Recorder, Rows, Sorted};
use crate::store::files::{Reader, Table, score_bits};

pub struct Edges {
    pub made: Rows<Edge>,
    pub lost: Rows<Edge>,
}

struct StoredMates<'a>(Option<Reader<'a>>);

impl Mates for StoredMates<'_> {
    fn each(&mut self, key: u64, mut each: impl FnMut(u64) -> Result<()>) -> Result<()> {
        let Some(bands) = &mut self.0 else { return Ok(()) };
        bands.seek(key..=key)?;
        while let Some((_, node, _)) = bands.next()? {
            each(node)?;
        }
        Ok(())
    }

    fn are_none(&self) -> bool {
        self.0.is_none()
    }
}

impl Night<'_> {
    pub(super) fn edges(
        &self,
        sketches: &Sketches,
        items: &Rows<Entry>,
        gone: &Rows<Gone>,
        segment: &mut NewSegment,
        outcome: &mut Outcome,
    ) -> Result<Edges> {
        let (crew, most) = (self.crew, self.update.max_pairs);
        let search = Search::new(
            crew,
            self.update.hashing,
            self.homes,
            Scope::Touching(&self.first_new),
            Goal::Pairs(most),
        );
        let mut mates =
            StoredMates((self.store.manifest.records() > 0).then(|| self.store.read(Table::Bands)));
        let found = search.run(sketches, &mut mates, |wanted| self.fetch(wanted, items, gone))?;
        outcome.summary.candidates = crew.sum(found.comparisons)?;
        if let count = crew.sum(found.edges.count())?
            && count > most
        {
            return Err(too_many_pairs(count, most));
        }

        crew.begin("pairs");
        let mut made = found.edges.read();
        while let Some((Edge { b, a, score }, _)) = made.next()? {
            segment.put(Table::Edges, a, b, &score.to_le_bytes())?;
            segment.put(Table::Edges, b, a, &score.to_le_bytes())?;
            outcome.findings.pair(a, b, f64::from_bits(score));
        }
        let (mut lost, mut gone, mut stored) =
            (crew.shuffle(), gone.read(), self.store.read(Table::Edges));
        while let Some((Gone { node }, _)) = gone.next()? {
            stored.seek(node..=node)?;
            while let Some((_, other, value)) = stored.next()? {
                let edge =
                    Edge { b: node.max(other), a: node.min(other), score: score_bits(value) };
                lost.send(self.homes.of(edge.b), edge, &[])?;
            }
        }
        let lost = lost.finish()?.into_rows()?;
        let mut edges = lost.read();
        while let Some((Edge { b, a, .. }, _)) = edges.next()? {
            segment.delete(Table::Edges, a, b)?;
            segment.delete(Table::Edges, b, a)?;
        }
        Ok(Edges { made: found.edges, lost })
    }

    /// A node that goes tonight still has its band keys. Without an item it matches nothing.
    fn fetch(
        &self,
        mut wanted: Sorted<Wanted>,
        new: &Rows<Entry>,
        gone: &Rows<Gone>,
    ) -> Result<Rows<Item>> {
        self.crew.begin("fetch");
        let (mut new, mut gone, mut stored) =
            (new.lookup(), gone.lookup(), self.store.read(Table::Items));
        let (mut items, mut words) = (Recorder::new(&self.crew.space), Vec::new());
        while let Some((Wanted { node, mut crowded }, _)) = wanted.next()? {
            crowded |= u64::from(wanted.next_if(|again| again.node == node)?.is_some());
            if let Some((_, tail)) = new.find(node)? {
                items.push(Item { node, crowded }, tail)?;
            } else if gone.find(node)?.is_none() && stored.words(node, &mut words)? {
                items.push(Item { node, crowded }, cast_slice(&words))?;
            }
        }
        Ok(items.finish())
    }
}
