//! Decides which records a `dedup` removes. Each rule gives [`Loser`]s, and [`Removals`] turns those
//! into the table `removed/`.

mod element_index;
mod greedy;
mod kept_index;
mod rules;

pub use rules::{Rule, contained_in_kept};

use super::Observer;
use super::read::RecordIndex;
use super::results::Tables;
use super::rows::{Member, Node, NodeId, RecordId, Score};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Rows, Stream, Text, row};
use crate::humanize::counted_with;
use crate::io::output::{Cell, ResultTable};
use crate::metric::Criterion;
use crate::setting::STRICT;

row! {
    /// A record that goes, and the one that is kept for it.
    pub struct Loser { keeper: RecordId, record: RecordId, score: Score };
    /// A [`Loser`] at its own worker, with the name of its keeper.
    pub struct Removed { record: RecordId, keeper: RecordId, score: Score } with Text;
    struct NodeOf { record: RecordId, node: NodeId };
}

pub struct Removals<'a> {
    pub flow: Dataflow<'a>,
    pub index: &'a RecordIndex<'a>,
    pub criterion: &'a Criterion,
}

impl Removals<'_> {
    pub fn name_keepers(&self, losers: Stream<Loser>) -> Result<Rows<Removed>> {
        self.flow.begin("remove");
        let removed = self.flow.exchange(|removed| {
            losers.join(
                &self.index.good,
                |(Loser { keeper, record, score }, ()), (meta, (_, name))| {
                    removed.push(Removed { record, keeper, score }, &self.index.name(meta, name))
                },
            )
        });
        removed?.into_rows()
    }

    /// Shows the name of each removed record, the name of its keeper, and their score.
    pub fn each(
        &self,
        removed: &Rows<Removed>,
        mut each: impl FnMut(&str, &str, Score) -> Result<()>,
    ) -> Result<()> {
        removed.read().join(
            &self.index.good,
            |(Removed { score, .. }, keeper), (meta, (_, name))| {
                each(&self.index.name(meta, name), keeper, score)
            },
        )
    }

    /// Writes `removed/`, and warns of records that are no match for their keepers.
    pub fn write(
        &self,
        removed: &Rows<Removed>,
        tables: Tables,
        observer: &mut Observer,
    ) -> Result<()> {
        let (Self { flow, criterion, .. }, mut unlike) = (self, 0);
        let mut table = tables.open(ResultTable::Removed);
        self.each(removed, |name, keeper, score| {
            unlike += u64::from(criterion.order(score.value()) > criterion.order(criterion.limit));
            table.row(&[Cell::Text(name), Cell::Text(keeper), Cell::Number(score.value())])
        })?;
        observer.summary.removed = Some(flow.sum(table.finish()?)?);
        if let unlike @ 1.. = flow.sum(unlike)? {
            observer.warn(format!(
                "chains of small edits removed {} no match for the one kept; {STRICT} prevents that",
                counted_with(unlike, "record", ["that is", "that are"])
            ));
        }
        Ok(())
    }

    /// The nodes among `members` that have no record left.
    pub fn emptied_nodes(
        &self,
        members: &Rows<Member>,
        removed: &Rows<Removed>,
    ) -> Result<Rows<Node>> {
        let by_record =
            members.read().exchange(self.flow, |Member { node, record }, _, rows| {
                rows.push(NodeOf { record, node }, ())
            })?;
        let kept = by_record
            .anti_join(removed)?
            .read()
            .exchange(self.flow, |NodeOf { node, .. }, (), kept| kept.push(Node { node }, ()))?;
        let emptied = members.read().anti_join(&kept.into_rows()?)?.read().top_per_key(1)?;
        emptied.read().map(|Member { node, .. }, _, nodes| nodes.push(Node { node }, ()))
    }
}
