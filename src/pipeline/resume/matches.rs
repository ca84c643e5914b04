//! The checkpoint after the search: its edges, and the items and excerpts of the nodes in them.

use super::Resume;
use crate::error::{Error, Result};
use crate::exec::spill::{Rows, row};
use crate::pipeline::Observer;
use crate::pipeline::read::Excerpt;
use crate::pipeline::rows::{Edge, ExactDuplicate, Item};
use crate::pipeline::search::Found;
use crate::plan::Plan;

const NAME: &str = "matches";
const EDGES: u64 = 0;
const ITEMS: u64 = 1;
const EXCERPTS: u64 = 2;
/// The plan, and the comparisons that the worker made.
const TOTALS: u64 = 3;

row! {
    struct Node { node };
}

pub struct Matches {
    /// The one that the search was made with.
    pub plan: Plan,
    pub found: Found,
    /// The excerpts for a report, if there is to be one.
    pub texts: Option<Rows<Excerpt>>,
}

impl Resume<'_> {
    pub fn load_matches(
        &self,
        wants_excerpts: bool,
        observer: &mut Observer,
    ) -> Result<Option<Matches>> {
        let Some(work) = self.work else { return Ok(None) };
        let (stage, ctx) = (self.stage(work, NAME, &[wants_excerpts.into()]), self.input.ctx);
        let owner = |node| self.input.assignment.owner(node);
        for id in stage.ids()? {
            ctx.begin("resume");
            if !stage.is_finished(id)? {
                continue;
            }
            let (mut edges, mut items, mut excerpts) =
                (ctx.shuffle(), ctx.shuffle(), ctx.shuffle());
            let (mut plan, mut comparisons) = (None::<Plan>, 0);
            for part in stage.own_parts(id) {
                stage.read(&part, |kind, batch| match kind {
                    EDGES => batch.rows(|edge: Edge, tail| edges.send(owner(edge.b), edge, tail)),
                    ITEMS => {
                        batch.rows(|item: Item, tail| items.send(owner(item.node), item, tail))
                    }
                    EXCERPTS => {
                        batch.rows(|of: Excerpt, text| excerpts.send(owner(of.record), of, text))
                    }
                    _ => batch.values(|(own, count): (_, u64)| {
                        (plan, comparisons) = (Some(own), comparisons + count)
                    }),
                })?;
            }
            let (edges, items) = (edges.finish()?.into_rows()?, items.finish()?.into_rows()?);
            let texts = Some(excerpts.finish()?.into_rows()?).filter(|_| wants_excerpts);
            observer.summary.resumed_stages.push(NAME.into());
            let plan =
                ctx.gather(&plan)?[0].ok_or_else(|| Error::internal("a checkpoint has no plan"))?;
            return Ok(Some(Matches { plan, found: Found { edges, items, comparisons }, texts }));
        }
        Ok(None)
    }

    /// `needs_items` says whether a later stage compares items again.
    pub fn save_matches(
        &self,
        matches: &Matches,
        duplicates: &Rows<ExactDuplicate>,
        needs_items: bool,
    ) -> Result<()> {
        let Matches { plan, found, texts: excerpts } = matches;
        let Some(work) = self.work else { return Ok(()) };
        let (stage, ctx) = (self.stage(work, NAME, &[excerpts.is_some().into()]), self.input.ctx);
        ctx.begin("checkpoint");
        let name = stage.part_name(stage.new_id()?, ctx.index as u64);
        let mut part = stage.create(&name)?;
        let needs_nodes = needs_items || ctx.sum(excerpts.as_ref().map_or(0, Rows::count))? > 0;
        let (mut edges, mut nodes) = (found.edges.read(), ctx.shuffle());
        while let Some((edge, tail)) = edges.next()? {
            part.push(EDGES, edge, tail)?;
            for node in [edge.a, edge.b].into_iter().filter(|_| needs_nodes) {
                nodes.send(self.input.assignment.owner(node), Node { node }, &[])?;
            }
        }
        let nodes = nodes.finish()?.into_rows()?;

        let (mut items, mut matched) = (found.items.lookup(), nodes.read());
        while let Some((Node { node }, _)) = matched.next()?.filter(|_| needs_items) {
            if let Some((item, words)) = items.find(node)? {
                part.push(ITEMS, item, words)?;
            }
        }
        if let Some(excerpts) = excerpts {
            let (mut excerpts, mut matched, mut copied) =
                (excerpts.read(), nodes.lookup(), duplicates.lookup());
            while let Some((of, text)) = excerpts.next()? {
                if matched.find(of.record)?.is_some() || copied.find(of.record)?.is_some() {
                    part.push(EXCERPTS, of, text)?;
                }
            }
        }
        part.push_value(TOTALS, &(plan, found.comparisons))?;
        part.seal()?;
        // Unsynced, the part may be torn by a crash, which its checksum shows. This only waits for
        // uploads.
        work.folder.sync(&[])
    }
}
