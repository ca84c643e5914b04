//! The result of a join's search, and how a checkpoint saves it.

use super::saved::{PartWriter, Saved, Sections};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Rows};
use crate::pipeline::read::Excerpt;
use crate::pipeline::rows::{Edge, Node};
use crate::pipeline::search::Found;
use crate::plan::Plan;

pub struct Matches {
    /// The plan that the search used.
    pub plan: Plan,
    pub found: Found,
    pub excerpts: Rows<Excerpt>,
}

impl Saved for Matches {
    /// Only the items of nodes that are in an edge are saved.
    fn save(&self, flow: Dataflow, part: &mut PartWriter) -> Result<()> {
        let Found { edges, is_complete, items, comparisons } = &self.found;
        let has_items = flow.any(items.count() > 0)?;
        let matched = edges.read().exchange(flow, |Edge { a, b, .. }, (), nodes| {
            [a, b]
                .into_iter()
                .filter(|_| has_items)
                .try_for_each(|node| nodes.push(Node { node }, ()))
        })?;
        part.value(&(self.plan, is_complete))?;
        part.value(comparisons)?;
        part.rows(edges)?;
        part.rows(&items.read().semi_join(&matched.into_rows()?)?)?;
        part.rows(&self.excerpts)
    }

    fn load(sections: &mut Sections) -> Result<Self> {
        let (plan, is_complete) = sections.shared()?;
        let comparisons = sections.values::<u64>()?.into_iter().sum();
        let found =
            Found { edges: sections.rows()?, is_complete, items: sections.rows()?, comparisons };
        Ok(Self { plan, found, excerpts: sections.rows()? })
    }
}
