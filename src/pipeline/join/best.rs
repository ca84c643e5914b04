//! The stages of `match` that follow the search for each record's K best matches.

use super::Join;
use crate::error::Result;
use crate::pipeline::Observer;
use crate::pipeline::planning::Records;
use crate::pipeline::results::{Judge, members, ranked_pairs};
use crate::pipeline::resume::Matches;
use crate::pipeline::rows::{Label, Node, NodeId};
use crate::pipeline::search::{BestK, Scope, too_many_pairs};
use crate::report::EXCERPT_BYTES;

impl Join<'_> {
    /// Writes `pairs/` for `match`, and gathers what its report and `review.csv` show.
    pub fn write_best(
        &self,
        records: &Records,
        Matches { plan, found, .. }: &Matches,
        wanted: BestK,
        observer: &mut Observer,
    ) -> Result<()> {
        let (flow, outputs, scope) = (self.input.flow, &self.plan.outputs, self.plan.scope);
        let (criterion, index) = (&self.plan.hashing.criterion, &records.index);
        let nodes = index.nodes(&records.collapsed.duplicates)?;
        let all =
            nodes.read().map(|Node { node }, (), all| all.push(Label { node, label: node }, ()))?;
        let members = members(flow, records, &all)?;
        let pairs = &ranked_pairs(flow, (&found.edges, &members), (criterion, scope, wanted))?;
        let count = flow.sum(pairs.count())?;
        if let Some(table) = outputs.pairs.filter(|table| count > table.most) {
            return Err(too_many_pairs(count, table.most));
        }
        observer.summary.pairs = Some(count);

        let is_first_side = |node| scope.is_second(node) != Some(true);
        let asking = index.good.read().sum(|meta| is_first_side(meta.record.node()).into())?;
        let is_one_side = matches!(scope, Scope::All);
        let judge = Judge { flow, criterion, labels: outputs.labels, is_one_side, pairs };
        judge.write(self.tables, flow.sum(asking)?, observer)?;
        self.tables.rejected(index, observer)?;

        if let Some(size) = outputs.audit {
            let (search, items) = (self.search_by(*plan), self.all_items(records)?);
            observer.summary.audit = Some(search.audit_best(&items, &found.edges, wanted, size)?);
        }
        observer.summary.candidates = flow.sum(found.comparisons)?;
        if outputs.to.takes_all() { self.quote(records, observer) } else { Ok(()) }
    }

    /// Adds names and text excerpts to the records that the report shows. Any record might have
    /// been chosen, so no texts were kept, and the chosen few are read again.
    fn quote(&self, records: &Records, observer: &mut Observer) -> Result<()> {
        let fetcher = self.fetcher(records);
        observer.describe_records(|report| {
            let mut described = fetcher.describe(&report.wanted(), None)?;
            let own = self.input.flow.rows(|own| {
                described.iter().try_for_each(|it| own.push(Node { node: NodeId(it.0) }, ()))
            })?;
            let mut texts = described.iter_mut().map(|(_, _, text)| text);
            fetcher.each_draft(own.read(), |_, record, _| {
                if let Some(text) = texts.next() {
                    *text = record.content.excerpt(EXCERPT_BYTES).map(String::from);
                }
                Ok(())
            })?;
            Ok(described)
        })
    }
}
