//! Brings the records of each component together at one worker.

use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::{Lookup, Rows, row};
use crate::pipeline::rows::{Edge, Label, Member, Named, Partitioner};
use crate::text::mix;

row! {
    /// A [`Member`]. The first of each item has the number of edges that end at it.
    struct ClusterMember { cluster, record, node, rank_bytes, edges } + Payload;
}

pub struct Clusters<'a> {
    partitioner: Partitioner<'a>,
    rows: Rows<ClusterMember>,
    /// Whether a cluster's label is the node that is kept, so that only its records can be the
    /// best.
    pub labels_are_kept: bool,
}

/// A record that stands out in its cluster.
#[derive(Default)]
pub struct Representative {
    pub record: u64,
    pub node: u64,
    pub name: String,
    rank: Vec<u8>,
}

#[derive(Default)]
pub struct Cluster {
    pub size: u64,
    /// Distinct items, and the edges between them.
    pub items: u64,
    pub edges: u64,
    pub first: Representative,
    /// The one of least rank.
    pub best: Representative,
}

/// The members of one cluster.
pub struct Members<'a>(&'a mut Lookup<ClusterMember>);

impl Members<'_> {
    /// With the node of its item.
    pub fn next(&mut self) -> Result<Option<(u64, Named<'_>)>> {
        Ok(self.0.next()?.map(|(row, tail)| (row.node, row.member().open(tail).1)))
    }
}

impl ClusterMember {
    fn member(self) -> Member {
        Member { node: self.node, record: self.record, rank_bytes: self.rank_bytes }
    }
}

impl Representative {
    fn set(&mut self, node: u64, rank: &[u8], named: Named) {
        (self.record, self.node) = (named.record, node);
        named.name.clone_into(&mut self.name);
        rank.clone_into(&mut self.rank);
    }

    pub fn named(&self) -> Named<'_> {
        Named { record: self.record, name: &self.name }
    }
}

impl<'a> Clusters<'a> {
    /// An item without a label is a cluster only if `duplicates_pair`. `edges` are only counted.
    pub fn new(
        ctx: &WorkerContext,
        partitioner: Partitioner<'a>,
        member_rows: &Rows<Member>,
        (labels, edges): (&Rows<Label>, Option<&Rows<Edge>>),
        duplicates_pair: bool,
    ) -> Result<Self> {
        ctx.begin("clusters");
        let (mut members, mut labels, mut edges) =
            (member_rows.read(), labels.lookup(), edges.map(Rows::lookup));
        let mut rows = ctx.shuffle();
        while let Some((Member { node, record, rank_bytes }, tail)) = members.next()? {
            let label = labels.find(node)?.map(|(row, _)| row.label);
            let Some(label) = label.or(duplicates_pair.then_some(node)) else { continue };
            let edges = match edges.as_mut().filter(|_| record == node) {
                Some(edges) => edges.seek(node).and_then(|()| edges.count())?,
                None => 0,
            };
            rows.scatter(
                ClusterMember { cluster: mix(label), record, node, rank_bytes, edges },
                tail,
            )?;
        }
        Ok(Self { partitioner, rows: rows.finish()?.into_rows()?, labels_are_kept: false })
    }

    pub fn each(&self, mut each: impl FnMut(&Cluster, Members) -> Result<()>) -> Result<()> {
        let (mut rows, mut cluster) = (self.rows.lookup(), Cluster::default());
        while let Some(lead) = rows.next_group()? {
            (cluster.size, cluster.items, cluster.edges) = (0, 0, 0);
            let mut has_best = false;
            while let Some((row, tail)) = rows.next()? {
                let (rank, named) = row.member().open(tail);
                if cluster.size == 0 || self.partitioner.precedes(named, cluster.first.named()) {
                    cluster.first.set(row.node, rank, named);
                }
                let may_be_best = !self.labels_are_kept || mix(row.node) == row.cluster;
                if may_be_best && (!has_best || *rank < *cluster.best.rank) {
                    has_best = true;
                    cluster.best.set(row.node, rank, named);
                }
                cluster.size += 1;
                cluster.items += u64::from(row.record == row.node);
                cluster.edges += row.edges;
            }
            rows.seek(lead)?;
            each(&cluster, Members(&mut rows))?;
        }
        Ok(())
    }
}
