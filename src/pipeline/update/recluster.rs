//! Finds the components again, for the clusters that the update touches and no others.

use super::Updater;
use super::edges::Edges;
use super::feed::NewFeed;
use super::holders::Holders;
use super::nodes::{Node, NodeChanges};
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, row};
use crate::pipeline::results::Clusters;
use crate::pipeline::rows::{Edge, Label, Member};
use crate::pipeline::search::too_many_pairs;
use crate::pipeline::{Observer, components};
use crate::store::Kind;
use crate::store::files::Table;
use crate::store::manifest::Counts;

row! {
    /// A node, or a label, whose cluster is `intact` if it has lost no node.
    struct Touched { node, intact };
    struct FormerMember { node, label, intact };
}

/// Takes the touched clusters out of the store as they were, and puts them in as they are.
pub struct Reclustering<'a, 's> {
    pub updater: &'a Updater<'a>,
    pub segment: &'a mut NewSegment<'s>,
    pub feed: &'a mut NewFeed<'s>,
    pub counts: &'a mut Counts,
}

impl Reclustering<'_, '_> {
    /// Gives the records of those clusters as they are now.
    pub fn run(
        mut self,
        edges: &Edges,
        changes: &NodeChanges,
        observer: &mut Observer,
    ) -> Result<Rows<Member>> {
        let updater @ Updater { ctx, partitioner, .. } = self.updater;
        ctx.begin("clusters");
        let former = updater.former_members(&edges.made, changes)?;
        let (before, graph) = updater.graph(&former, edges, changes)?;
        let after = components::label(ctx, *partitioner, graph.read())?;
        let [old, new] = updater.holders([&before, &after], changes)?;
        if updater.kind() == Kind::Pairs {
            self.change_pairs(&old, [&edges.lost, &edges.resized], -1)?;
            self.change_pairs(&new, [&edges.made, &edges.resized], 1)?;
        }
        self.change_clusters(&old.members()?, &before, -1)?;
        let members = new.members()?;
        observer.clusters(&self.change_clusters(&members, &after, 1)?, false)?;
        Ok(members)
    }

    fn change_pairs(
        &mut self,
        holders: &Holders,
        edges: [&Rows<Edge>; 2],
        diff: i64,
    ) -> Result<()> {
        let Updater { ctx, update, .. } = self.updater;
        ctx.begin("pairs");
        let count = holders.count_changed_pairs(edges)?;
        add(&mut self.counts.pairs, count, diff);
        if !self.feed.is_wanted() {
            return Ok(());
        } else if count > update.max_pairs {
            return Err(too_many_pairs(count, update.max_pairs));
        }
        let same = update.hashing.criterion.score_at(0.0);
        holders.each_changed_pair(edges, same, |a, b, score| self.feed.pair(a, b, score, diff))
    }

    fn change_clusters<'c>(
        &mut self,
        members: &Rows<Member>,
        labels: &Rows<Label>,
        diff: i64,
    ) -> Result<Clusters<'c>>
    where
        Self: 'c,
    {
        let Updater { ctx, partitioner, .. } = *self.updater;
        let clusters = Clusters::new(ctx, partitioner, members, (labels, None), false)?;
        let (mut count, mut records) = (0, 0);
        clusters.each(|cluster, mut members| {
            if cluster.size == 1 {
                return Ok(());
            }
            (count, records) = (count + 1, records + cluster.size);
            while let Some((node, member)) = members.next()? {
                if member.record == node {
                    self.segment.change(Table::Labels, node, cluster.first.node, diff)?;
                    self.segment.change(Table::Clusters, cluster.first.node, node, diff)?;
                }
                self.feed.membership(member.name, &cluster.first.name, diff)?;
            }
            Ok(())
        })?;
        add(&mut self.counts.clusters, ctx.sum(count)?, diff);
        add(&mut self.counts.clustered, ctx.sum(records)?, diff);
        Ok(clusters)
    }
}

fn add(total: &mut u64, count: u64, diff: i64) {
    *total = if diff > 0 { total.saturating_add(count) } else { total.saturating_sub(count) };
}

impl Updater<'_> {
    /// Every node of a stored cluster that gains an edge, or gains or loses a record, at its owner.
    fn former_members(
        &self,
        made: &Rows<Edge>,
        changes: &NodeChanges,
    ) -> Result<Rows<FormerMember>> {
        let (ctx, partitioner) = (self.ctx, self.partitioner);
        let (mut nodes, mut made) = (ctx.shuffle(), made.read());
        while let Some((Edge { a, b, .. }, _)) = made.next()? {
            for node in [a, b].into_iter().filter(|&node| !self.is_new(node)) {
                nodes.send(partitioner.of(node), Touched { node, intact: 1 }, &[])?;
            }
        }
        for (mut changed, intact) in [(changes.gone.read(), 0), (changes.resized.read(), 1)] {
            while let Some((Node { node }, _)) = changed.next()? {
                nodes.send(ctx.index, Touched { node, intact }, &[])?;
            }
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
        members.finish()?.into_rows()
    }

    /// Their old labels, and edges that connect what is connected now. A cluster that is intact
    /// cannot split, so a star stands for its edges. A node that may have several records has an
    /// edge to itself, for those are a cluster.
    fn graph(
        &self,
        former: &Rows<FormerMember>,
        edges: &Edges,
        changes: &NodeChanges,
    ) -> Result<(Rows<Label>, Rows<Edge>)> {
        let pool = &self.ctx.pool;
        let (mut labels, mut graph, mut loose) =
            (RowWriter::new(pool), RowWriter::new(pool), RowWriter::new(pool));
        let mut link = |b, a| graph.push(Edge { b, a, score: 0 }, &[]);
        let (mut former, mut gone) = (former.read(), changes.gone.lookup());
        while let Some((FormerMember { node, label, intact }, _)) = former.next()? {
            labels.push(Label { node, label }, &[])?;
            if intact != 0 {
                link(node, label)?;
            } else if gone.find(node)?.is_none() {
                link(node, node)?;
                loose.push(Node { node }, &[])?;
            }
        }
        let mut ids = changes.ids.read();
        while let Some((TableRow { key: node, .. }, _)) = ids.next_where(|id| id.sub != 0)? {
            link(node, node)?;
        }
        for edges in [&edges.made, &self.edges_among(&loose.finish(), &edges.lost)?] {
            let mut edges = edges.read();
            while let Some((Edge { b, a, .. }, _)) = edges.next()? {
                link(b, a)?;
            }
        }
        Ok((labels.finish(), graph.finish()))
    }
}
