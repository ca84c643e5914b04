//! Finds the components again, for the clusters that the update's edges touch and no others.

use super::Updater;
use super::classify::{Classified, DeletedNode};
use super::edges::Edges;
use super::feed::NewFeed;
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, Sorted, row};
use crate::pipeline::results::{Clusters, Listing};
use crate::pipeline::rows::{Edge, Label, Member};
use crate::pipeline::{Observer, components};
use crate::store::files::Table;
use crate::store::manifest::Counts;

row! {
    /// A node, or a label, whose cluster is `intact` if it has only gained.
    struct Touched { node, intact };
    struct FormerMember { node, label, intact };
}

impl Updater<'_> {
    pub(super) fn recluster(
        &self,
        edges: &Edges,
        classified: &Classified,
        segment: &mut NewSegment,
        feed: &mut NewFeed,
        counts: &mut Counts,
        observer: &mut Observer,
    ) -> Result<()> {
        let (ctx, partitioner) = (self.ctx, self.partitioner);
        ctx.begin("clusters");
        let (before, graph) =
            self.graph(self.former_members(&edges.made, &classified.gone)?, edges)?;
        let after = components::label(ctx, partitioner, graph.read())?;
        let member_rows = self.member_rows(&before, &after, &classified.ids)?;

        for (edges, labels, diff) in [(&edges.made, &after, 1), (&edges.lost, &before, -1)] {
            if feed.is_wanted() {
                Listing::new(ctx, partitioner, &member_rows, edges)?
                    .each(None, |a, b, score| feed.pair(a.name, b.name, score, diff))?;
            }
            let clusters = Clusters::new(ctx, partitioner, &member_rows, (labels, None), false)?;
            let (mut count, mut members_in_all) = (0, 0);
            clusters.each(|cluster, mut members| {
                (count, members_in_all) = (count + 1, members_in_all + cluster.size);
                while let Some((node, member)) = members.next()? {
                    segment.change(Table::Labels, node, cluster.first.node, diff)?;
                    segment.change(Table::Clusters, cluster.first.node, node, diff)?;
                    feed.membership(member.name, &cluster.first.name, diff)?;
                }
                Ok(())
            })?;
            if diff > 0 {
                observer.clusters(&clusters, false)?;
            }
            let totals = [&mut counts.pairs, &mut counts.clusters, &mut counts.clustered];
            for (total, here) in totals.into_iter().zip([edges.count(), count, members_in_all]) {
                *total = total.saturating_add_signed(diff * ctx.sum(here)? as i64);
            }
        }
        Ok(())
    }

    /// Every member of a stored cluster that loses a record or gains an edge, at its owner.
    fn former_members(
        &self,
        made: &Rows<Edge>,
        gone: &Rows<DeletedNode>,
    ) -> Result<Sorted<FormerMember>> {
        let (ctx, partitioner) = (self.ctx, self.partitioner);
        let (mut nodes, mut made, mut gone) = (ctx.shuffle(), made.read(), gone.read());
        while let Some((Edge { a, b, .. }, _)) = made.next()? {
            for node in [a, b].into_iter().filter(|&node| !self.is_new(node)) {
                nodes.send(partitioner.of(node), Touched { node, intact: 1 }, &[])?;
            }
        }
        while let Some((DeletedNode { node }, _)) = gone.next()? {
            nodes.send(ctx.index, Touched { node, intact: 0 }, &[])?;
        }
        let (mut nodes, mut labels, mut stored) =
            (nodes.finish()?, ctx.shuffle(), self.store.read(Table::Labels));
        while let Some((Touched { node, intact }, _)) = nodes.next()? {
            if let Some((label, _)) = stored.first(node)? {
                labels.send(partitioner.of(label), Touched { node: label, intact }, &[])?;
            }
        }
        let (mut labels, mut members, mut stored) =
            (labels.finish()?, ctx.shuffle(), self.store.read(Table::Clusters));
        while let Some((Touched { node: label, intact }, _)) = labels.next()? {
            labels.next_if(|again| again.node == label)?;
            stored.seek(label..=label)?;
            while let Some((_, node, _)) = stored.next()? {
                members.send(partitioner.of(node), FormerMember { node, label, intact }, &[])?;
            }
        }
        members.finish()
    }

    /// Their old labels, and edges that connect what is connected now. A cluster that is intact
    /// cannot split, so a star stands for its edges.
    fn graph(
        &self,
        mut former: Sorted<FormerMember>,
        edges: &Edges,
    ) -> Result<(Rows<Label>, Rows<Edge>)> {
        let (mut labels, mut graph) =
            (RowWriter::new(&self.ctx.pool), RowWriter::new(&self.ctx.pool));
        let (mut stored, mut lost, mut made) =
            (self.store.read(Table::Edges), edges.lost.read(), edges.made.read());
        while let Some((FormerMember { node: b, label, intact }, _)) = former.next()? {
            labels.push(Label { node: b, label }, &[])?;
            if intact != 0 {
                graph.push(Edge { b, a: label, score: 0 }, &[])?;
                continue;
            }
            stored.seek(b..=b)?;
            while let Some((_, a, _)) = stored.next()?.filter(|&(_, a, _)| a < b) {
                if lost.next_if(|lost| (lost.b, lost.a) == (b, a))?.is_none() {
                    graph.push(Edge { b, a, score: 0 }, &[])?;
                }
            }
        }
        while let Some((edge, _)) = made.next()? {
            graph.push(edge, &[])?;
        }
        Ok((labels.finish(), graph.finish()))
    }

    /// The id of every node that has either label.
    fn member_rows(
        &self,
        before: &Rows<Label>,
        after: &Rows<Label>,
        new_ids: &Rows<TableRow>,
    ) -> Result<Rows<Member>> {
        self.ctx.begin("name");
        let (mut before, mut after, mut member_rows) =
            (before.read(), after.read(), RowWriter::new(&self.ctx.pool));
        let (mut new_ids, mut stored) = (new_ids.lookup(), self.store.read(Table::Ids));
        while let Some(node) =
            [before.peek()?, after.peek()?].into_iter().flatten().map(|label| label.node).min()
        {
            before.next_if(|label| label.node == node)?;
            after.next_if(|label| label.node == node)?;
            let id = if self.is_new(node) {
                new_ids.find(node)?.map(|(_, id)| id)
            } else {
                stored.first(node)?.map(|(_, id)| id)
            };
            member_rows.push(
                Member { node, record: node, rank_bytes: 0 },
                id.ok_or_else(|| self.store.damaged("a record has no id"))?,
            )?;
        }
        Ok(member_rows.finish())
    }
}
