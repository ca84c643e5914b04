//! Recomputes the connected components of only the clusters that an update touches.

use super::Updater;
use super::edges::Edges;
use super::feed::NewFeed;
use super::holders::Holders;
use super::nodes::NodeChanges;
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::rows::{Exchange, Flag, RowWriter, Rows, row};
use crate::pipeline::Observer;
use crate::pipeline::components::connected_components;
use crate::pipeline::results::Clusters;
use crate::pipeline::rows::{Edge, Label, Member, Node, NodeId};
use crate::store::Kind;
use crate::store::files::Table;
use crate::store::manifest::Counts;

row! {
    /// A node, or a cluster's label, that the update affects. `intact` is unset if the cluster
    /// loses a node.
    struct Touched { node: NodeId, intact: Flag } as Set;
    pub struct FormerMember { node: NodeId, label: NodeId, intact: Flag };
}

/// Replaces the stored clusters that an update affects with their recomputed versions.
pub struct Reclustering<'a, 's> {
    pub updater: &'a Updater<'a>,
    pub segment: &'a mut NewSegment<'s>,
    pub feed: &'a mut NewFeed<'s>,
    pub counts: &'a mut Counts,
}

impl Reclustering<'_, '_> {
    /// Recomputes the clusters that the update affects, and returns the records now in them.
    pub fn run(
        mut self,
        edges: &Edges,
        changes: &NodeChanges,
        observer: &mut Observer,
    ) -> Result<Rows<Member>> {
        let updater @ Updater { flow, .. } = self.updater;
        flow.begin("clusters");
        let former = updater.former_members(&edges.made, changes)?;
        let (before, graph) = updater.graph(&former, edges, changes)?;
        let after = connected_components(*flow, &graph)?;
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
        self.feed
            .change_pairs(holders, edges, diff)
            .map(|count| add(&mut self.counts.pairs, count, diff))
    }

    fn change_clusters(
        &mut self,
        members: &Rows<Member>,
        labels: &Rows<Label>,
        diff: i64,
    ) -> Result<Clusters> {
        let (flow, segment, mut count, mut records) = (self.updater.flow, &mut *self.segment, 0, 0);
        let clusters = self.feed.change_clusters(
            members,
            labels,
            diff,
            |Member { node, record }, label| {
                records += 1;
                if record != node.record() {
                    return Ok(());
                }
                count += u64::from(node == label);
                segment.change(Table::Labels, node.0, label.0, diff)?;
                segment.change(Table::Clusters, label.0, node.0, diff)
            },
        )?;
        add(&mut self.counts.clusters, flow.sum(count)?, diff);
        add(&mut self.counts.clustered, flow.sum(records)?, diff);
        Ok(clusters)
    }
}

fn add(total: &mut u64, count: u64, diff: i64) {
    *total = if diff > 0 { total.saturating_add(count) } else { total.saturating_sub(count) };
}

impl Updater<'_> {
    /// Every node of a stored cluster that gains an edge, or gains or loses a record.
    pub(super) fn former_members(
        &self,
        made: &Rows<Edge>,
        changes: &NodeChanges,
    ) -> Result<Rows<FormerMember>> {
        let nodes = self.flow.exchange(|nodes| {
            let mut touch =
                |node, intact: bool| nodes.push(Touched { node, intact: intact.into() }, ());
            made.each(|Edge { a, b, .. }, ()| {
                [a, b]
                    .into_iter()
                    .filter(|&node| !self.is_new(node))
                    .try_for_each(|node| touch(node, true))
            })?;
            changes.gone.each(|Node { node }, ()| touch(node, false))?;
            changes.resized.each(|Node { node }, ()| touch(node, true))
        })?;
        let (mut labels, nodes) = self.store.read_along(Table::Labels, nodes)?;
        let touched = nodes.exchange(self.flow, |Touched { node, intact }, (), touched| {
            labels.first(node.0)?.map_or(Ok(()), |(label, _)| {
                touched.push(Touched { node: NodeId(label), intact }, ())
            })
        })?;
        let touched = touched.top_per_key(1)?;
        let mut clusters = self.store.read_for(Table::Clusters, &touched);
        let members =
            touched.read().exchange(self.flow, |Touched { node: label, intact }, (), members| {
                clusters.each_of(label.0, |node, _| {
                    members.push(FormerMember { node: NodeId(node), label, intact }, ())
                })
            });
        members?.into_rows()
    }

    /// Returns the old labels of the `former` members, and edges from which to compute the new
    /// components. A cluster that lost no node cannot split, so linking each node to its label is
    /// enough. A node that may have several records gets a self-edge, as its records form a
    /// cluster.
    fn graph(
        &self,
        former: &Rows<FormerMember>,
        edges: &Edges,
        changes: &NodeChanges,
    ) -> Result<(Rows<Label>, Rows<Edge>)> {
        let (mut graph, mut loose) = (Exchange::new(self.flow), RowWriter::new(&self.flow.pool));
        let (mut link, mut gone) =
            (|a, b| graph.push(Edge::between(a, b, 0.0), ()), changes.gone.lookup());
        let labels = former.read().map(|FormerMember { node, label, intact }, (), labels| {
            if intact.is_set() {
                link(node, label)?;
            } else if !gone.has(node)? {
                link(node, node)?;
                loose.push(Node { node }, ())?;
            }
            labels.push(Label { node, label }, ())
        })?;
        changes.ids.read().each_head(|TableRow { key, sub }| {
            if sub == 0 { Ok(()) } else { link(NodeId(key.0), NodeId(key.0)) }
        })?;
        graph.extend(&edges.made)?;
        graph.extend(&self.edges_among(&loose.finish(), &edges.lost)?)?;
        Ok((labels, graph.finish()?.into_rows()?))
    }
}
