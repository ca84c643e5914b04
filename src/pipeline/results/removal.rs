//! Decides which records go, and writes each with its evidence.

use super::{Clusters, Tables};
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{Packer, RowWriter, Rows, Sorted, Sorter, Unpacker, row};
use crate::humanize::counted_with;
use crate::io::output::{Cell, ResultTable, TableWriter};
use crate::metric::Criterion;
use crate::pipeline::Observer;
use crate::pipeline::rows::{Edge, Item, Named};
use crate::pipeline::search::{ItemPartitions, Search};
use crate::setting::STRICT;

row! {
    /// At the record's owner.
    pub struct RemovedRecord { record };
    /// A row of `removed/`. The tail is both names.
    pub struct Evidence { score } + Payload;
    /// A record and the item of the one kept for it, at the owner of its own.
    /// The tail is both names.
    struct PendingRemoval { node, keeper, record } + Payload;
}

pub struct Removal<'a> {
    pub(super) search: &'a Search<'a>,
    pub(super) criterion: &'a Criterion,
    table: TableWriter,
    gone: Shuffle<'a, RemovedRecord>,
    /// Records that are no pair with the one kept for them.
    unlike: u64,
    evidence: Option<RowWriter<Evidence>>,
}

impl<'a> Removal<'a> {
    pub fn new(search: &'a Search<'a>, criterion: &'a Criterion, tables: &Tables) -> Self {
        search.ctx.begin("remove");
        Self {
            search,
            criterion,
            table: tables.open(ResultTable::Removed),
            gone: search.ctx.shuffle(),
            unlike: 0,
            evidence: None,
        }
    }

    /// Keeps each row from now on, for [`Self::evidence`].
    pub fn keep_evidence(&mut self) {
        self.evidence = Some(RowWriter::new(&self.search.ctx.pool));
    }

    pub fn evidence(&mut self) -> Rows<Evidence> {
        self.evidence.take().unwrap_or_else(|| RowWriter::new(&self.search.ctx.pool)).finish()
    }

    pub fn remove(&mut self, Named { record, name }: Named, kept: &str, score: f64) -> Result<()> {
        self.unlike +=
            u64::from(self.criterion.order(score) > self.criterion.order(self.criterion.limit));
        if let Some(evidence) = &mut self.evidence {
            evidence.push(
                Evidence { score: score.to_bits() },
                Packer::default().text(name).text(kept),
            )?;
        }
        self.gone.send(self.search.partitioner.of(record), RemovedRecord { record }, &[])?;
        self.table.row(&[Cell::Text(name), Cell::Text(kept), Cell::Number(score)])
    }

    /// Removes all but the best record of each cluster.
    /// It may be no pair with them, so they are compared now.
    pub fn keep_one_of_each(&mut self, clusters: &Clusters, items: &Rows<Item>) -> Result<()> {
        let Search { ctx, partitioner, family, .. } = *self.search;
        let partitions = ItemPartitions::new(self.search, items)?;
        let (mut verifier, mut pending, mut names) =
            (partitions.verifier(), ctx.shuffle(), Packer::default());
        clusters.each(|cluster, mut members| {
            let best = &cluster.best;
            while let Some((node, member)) = members.next()? {
                if node != best.node {
                    verifier.propose(best.node, node)?;
                    let removal = PendingRemoval { node, keeper: best.node, record: member.record };
                    pending.send(
                        partitioner.of(node),
                        removal,
                        names.start().text(member.name).text(&best.name),
                    )?;
                } else if member.record != best.record {
                    self.remove(member, &best.name, self.criterion.score_at(0.0))?;
                }
            }
            Ok(())
        })?;
        let (pending, mut scores) = (pending.finish()?.into_rows()?, Sorter::new(&ctx.pool));
        verifier.verify(|a, b| {
            scores.push(
                Edge { b: b.node, a: a.node, score: family.score(a.words, b.words).to_bits() },
                &[],
            )
        })?;
        ctx.begin("remove");
        let (mut scores, mut pending) = (scores.finish()?, pending.lookup());
        let (mut name, mut kept) = (Vec::new(), Vec::new());
        while let Some((Edge { b, score, .. }, _)) = scores.next()? {
            pending.seek(b)?;
            while let Some((PendingRemoval { record, .. }, tail)) = pending.next()? {
                let mut names = Unpacker(tail);
                self.remove(
                    Named { record, name: names.text(&mut name) },
                    names.text(&mut kept),
                    f64::from_bits(score),
                )?;
            }
        }
        Ok(())
    }

    /// Gives the records that go, each at its owner.
    pub fn finish(self, observer: &mut Observer) -> Result<Sorted<RemovedRecord>> {
        let ctx = self.search.ctx;
        observer.summary.removed = Some(ctx.sum(self.table.finish()?)?);
        if let unlike @ 1.. = ctx.sum(self.unlike)? {
            observer.warn(format!(
                "chains of small edits removed {} no match for the one kept; \
                 {STRICT} prevents that",
                counted_with(unlike, "record", ["that is", "that are"])
            ));
        }
        self.gone.finish()
    }
}
