//! Decides which records a `dedup` removes. Each rule returns [`Loser`]s, and [`Removals`] turns
//! those into the table `removed/`.

mod element_index;
mod greedy;
mod kept_index;
mod rules;

pub use rules::{Rule, contained_in_kept};

use super::Observer;
use super::read::RecordIndex;
use super::results::Tables;
use super::rows::{RecordId, Score};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Rows, Stream, Text, row};
use crate::humanize::counted_with;
use crate::io::output::{Cell, ResultTable};
use crate::metric::Criterion;
use crate::setting::STRICT;

row! {
    /// A record to remove, and `keeper`, the record that is kept in its place.
    pub struct Loser { keeper: RecordId, record: RecordId, score: Score };
    /// A removed record, keyed so that it goes to the worker that read it. The tail is the id of
    /// the record kept in its place.
    pub struct Removed { record: RecordId, keeper: RecordId, score: Score } with Text;
}

pub struct Removals<'a> {
    pub flow: Dataflow<'a>,
    pub index: &'a RecordIndex<'a>,
    pub criterion: &'a Criterion,
}

impl Removals<'_> {
    pub fn name_keepers(&self, losers: Stream<Loser>) -> Result<Rows<Removed>> {
        self.flow.begin("remove");
        let mut metas = self.index.good.lookup();
        let removed = losers.exchange(self.flow, |Loser { keeper, record, score }, (), removed| {
            let (meta, (_, name)) = metas.get(keeper)?;
            removed.push(Removed { record, keeper, score }, &self.index.id(meta, name))
        });
        removed?.into_rows()
    }

    /// Writes `removed/`. Warns if any removed record does not itself match the record kept in its
    /// place.
    pub fn write(
        &self,
        removed: &Rows<Removed>,
        tables: Tables,
        observer: &mut Observer,
    ) -> Result<()> {
        let (Self { flow, criterion, .. }, mut unlike) = (self, 0);
        let mut table = tables.open(ResultTable::Removed);
        removed.read().join(
            &self.index.good,
            |(Removed { score, .. }, keeper), (meta, (_, name))| {
                unlike +=
                    u64::from(criterion.order(score.value()) > criterion.order(criterion.limit));
                let others = [Cell::Text(keeper), Cell::Number(score.value())];
                table.named_row(&[name.with_id(&self.index.id(meta, name))], &others)
            },
        )?;
        observer.summary.removed = Some(flow.sum(table.finish()?)?);
        if let unlike @ 1.. = flow.sum(unlike)? {
            observer.warn(format!(
                "chains of small edits removed {} no match for the one kept; {STRICT} prevents that",
                counted_with(unlike, "record", ["that is", "that are"])
            ));
        }
        Ok(())
    }
}
