//! Finds the components again, for the clusters that tonight's edges touch and no others.

use super::Night;
use super::admit::{Admitted, Gone};
use super::edges::Edges;
use super::feed::NewFeed;
use super::segment::{Entry, NewSegment};
use crate::dataflow::components;
use crate::dataflow::results::{Clusters, Listing, census};
use crate::dataflow::rows::{Edge, Label, Member};
use crate::error::Result;
use crate::report::Findings;
use crate::spill::{Recorder, Rows, Sorted, row};
use crate::store::files::Table;
use crate::store::manifest::Counts;

row! {
    /// A node, or a label, whose cluster is `intact` if it has only gained.
    struct Touched { node, intact };
    struct Former { node, label, intact };
}

impl Night<'_> {
    pub(super) fn regroup(
        &self,
        edges: &Edges,
        admitted: &Admitted,
        segment: &mut NewSegment,
        feed: &mut NewFeed,
        counts: &mut Counts,
        findings: &mut Findings,
    ) -> Result<()> {
        let (crew, homes) = (self.crew, self.homes);
        crew.begin("clusters");
        let (before, graph) =
            self.graph(self.former_members(&edges.made, &admitted.gone)?, edges)?;
        let after = components::label(crew, homes, graph.read())?;
        let roster = self.roster(&before, &after, &admitted.ids)?;

        for (edges, labels, diff) in [(&edges.made, &after, 1), (&edges.lost, &before, -1)] {
            if feed.is_wanted() {
                Listing::new(crew, homes, &roster, edges)?
                    .each(None, |a, b, score| feed.pair(a.name, b.name, score, diff))?;
            }
            let clusters = Clusters::new(crew, homes, &roster, (labels, None), false)?;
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
                census(crew, &clusters, None, false, findings)?;
            }
            let totals = [&mut counts.pairs, &mut counts.clusters, &mut counts.clustered];
            for (total, here) in totals.into_iter().zip([edges.count(), count, members_in_all]) {
                *total = total.saturating_add_signed(diff * crew.sum(here)? as i64);
            }
        }
        Ok(())
    }

    /// Every member of a stored cluster that loses a record or gains an edge, at its home.
    fn former_members(&self, made: &Rows<Edge>, gone: &Rows<Gone>) -> Result<Sorted<Former>> {
        let (crew, homes) = (self.crew, self.homes);
        let (mut nodes, mut made, mut gone) = (crew.shuffle(), made.read(), gone.read());
        while let Some((Edge { a, b, .. }, _)) = made.next()? {
            for node in [a, b].into_iter().filter(|&node| !self.is_new(node)) {
                nodes.send(homes.of(node), Touched { node, intact: 1 }, &[])?;
            }
        }
        while let Some((Gone { node }, _)) = gone.next()? {
            nodes.send(crew.index, Touched { node, intact: 0 }, &[])?;
        }
        let (mut nodes, mut labels, mut stored) =
            (nodes.finish()?, crew.shuffle(), self.store.read(Table::Labels));
        while let Some((Touched { node, intact }, _)) = nodes.next()? {
            if let Some((label, _)) = stored.first(node)? {
                labels.send(homes.of(label), Touched { node: label, intact }, &[])?;
            }
        }
        let (mut labels, mut members, mut stored) =
            (labels.finish()?, crew.shuffle(), self.store.read(Table::Clusters));
        while let Some((Touched { node: label, intact }, _)) = labels.next()? {
            labels.next_if(|again| again.node == label)?;
            stored.seek(label..=label)?;
            while let Some((_, node, _)) = stored.next()? {
                members.send(homes.of(node), Former { node, label, intact }, &[])?;
            }
        }
        members.finish()
    }

    /// Their old labels, and edges that connect what is connected now. A cluster that is intact
    /// cannot split, so a star stands for its edges.
    fn graph(
        &self,
        mut former: Sorted<Former>,
        edges: &Edges,
    ) -> Result<(Rows<Label>, Rows<Edge>)> {
        let (mut labels, mut graph) =
            (Recorder::new(&self.crew.space), Recorder::new(&self.crew.space));
        let (mut stored, mut lost, mut made) =
            (self.store.read(Table::Edges), edges.lost.read(), edges.made.read());
        while let Some((Former { node: b, label, intact }, _)) = former.next()? {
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
    fn roster(
        &self,
        before: &Rows<Label>,
        after: &Rows<Label>,
        new_ids: &Rows<Entry>,
    ) -> Result<Rows<Member>> {
        self.crew.begin("name");
        let (mut before, mut after, mut roster) =
            (before.read(), after.read(), Recorder::new(&self.crew.space));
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
            roster.push(
                Member { node, record: node, rank_bytes: 0 },
                id.ok_or_else(|| self.store.damaged("a record has no id"))?,
            )?;
        }
        Ok(roster.finish())
    }
}
