//! The stages of `join` and `dedup` that turn the graph of similar items into tables and a report.

use super::{Graph, JoinWorker, Records, Task};
use crate::error::Result;
use crate::exec::spill::Rows;
use crate::io::output::Destination;
use crate::pipeline::containment;
use crate::pipeline::read::{Excerpt, Fetcher, excerpts};
use crate::pipeline::results::kept::Gaps;
use crate::pipeline::results::{Clusters, Listing, Removal, count_matched, note_dropped_rows};
use crate::pipeline::search::{Goal, Search};

impl<'a> JoinWorker<'a> {
    pub(super) fn write_pairs(&mut self, records: &Records, graph: &Graph) -> Result<()> {
        let (join, Search { ctx, partitioner, .. }) = (self.join, &self.search);
        if join.task != Task::Pairs && !join.against {
            return Ok(());
        }
        let mut listing = Listing::new(ctx, *partitioner, &graph.members, &graph.found.edges)?;
        let (criterion, is_join) =
            (&join.hashing.criterion, !matches!(join.task, Task::Dedup { .. }));
        if join.against {
            count_matched(
                &self.tables,
                &listing,
                (join.corpus, &records.index),
                (criterion, is_join),
                &mut self.observer,
            )?;
        }
        if join.task != Task::Pairs {
            return Ok(());
        }
        join.top.map_or(Ok(()), |top| listing.keep_top(ctx, top, criterion))?;
        let pairs = ctx.sum(listing.count()?)?.saturating_add(records.duplicate_pairs);
        self.observer.summary.pairs = Some(join.check_pair_count(pairs)?);
        self.tables.pairs(*partitioner, &listing, join.duplicate_score())
    }

    pub(super) fn write_clusters(&mut self, graph: &Graph) -> Result<Clusters<'a>> {
        let (Search { ctx, partitioner, goal, .. }, against) = (&self.search, self.join.against);
        let components = (&graph.labels, Some(&graph.found.edges));
        let mut clusters = Clusters::new(ctx, *partitioner, &graph.members, components, !against)?;
        clusters.labels_are_kept = self.join.removes_contained();
        self.tables.clusters(&clusters)?;
        // Across two sides, records of one side never pair, so no cluster has all its edges.
        self.observer.clusters(&clusters, *goal != Goal::Links && !against)?;
        self.observer.duplicates_by_file(&clusters, self.join.corpus)?;
        Ok(clusters)
    }

    /// Decides which records go, and writes `removed/`.
    pub(super) fn write_removed(
        &mut self,
        records: &Records,
        graph: &Graph,
        clusters: &Clusters,
    ) -> Result<Option<Gaps>> {
        let (join, Graph { found, labels, members }) = (self.join, graph);
        let Task::Dedup { strict } = join.task else { return Ok(None) };
        if self.search.goal != Goal::Links {
            join.check_pair_count(self.ctx.sum(found.edges.count())?)?;
        }
        let mut removal = Removal::new(&self.search, &join.hashing.criterion, &self.tables);
        match (join.against, strict && !join.removes_contained()) {
            (true, _) => removal.against(members, &found.edges)?,
            (false, true) => {
                let comparisons = removal.greedily(members, labels, &found.items)?;
                self.observer.summary.candidates += self.ctx.sum(comparisons)?;
            }
            (false, false) => removal.keep_one_of_each(clusters, &found.items)?,
        }
        let removed = removal.finish(&mut self.observer)?;
        match join.to {
            Destination::Memory(result, _) => {
                note_dropped_rows(join.corpus, &records.index, removed, result).map(|()| None)
            }
            _ => Gaps::new(self.input, &records.index, removed).map(Some),
        }
    }

    pub(super) fn audit(&mut self, records: &Records, graph: &Graph) -> Result<()> {
        let Some(size) = self.join.audit else { return Ok(()) };
        let items = self.fetcher(records).all_items(&records.duplicates)?;
        self.observer.summary.audit = Some(self.search.audit(&items, &graph.found.edges, size)?);
        Ok(())
    }

    /// Names and quotes the records that the report shows.
    pub(super) fn describe_records(
        &mut self,
        records: &Records,
        texts: Option<&Rows<Excerpt>>,
    ) -> Result<()> {
        let (input, join) = (self.input, self.join);
        let fetcher = Fetcher { input, record_index: &records.index, family: self.search.family };
        self.observer.describe_records(|report| {
            let shown = report.wanted();
            let mut described = excerpts(input, &records.index, texts, &shown)?;
            if join.is_containment() && join.wants_excerpts() {
                let mut texts = containment::excerpts::texts(
                    &fetcher,
                    &shown,
                    &Vec::from_iter(report.sampled_pairs()),
                )?;
                described.iter_mut().for_each(|(record, _, text)| *text = texts.remove(record));
            }
            Ok(described)
        })
    }
}
