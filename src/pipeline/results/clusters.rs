//! Brings the records of each component together at one worker.

use crate::error::Result;
use crate::exec::rows::{Dataflow, Hash, Row, Rows, Stream, row};
use crate::io::RecordName;
use crate::pipeline::rows::{
    Edge, Label, Member, Named, NodeId, RankAndName, RecordId, RecordOrder,
};
use crate::text::mix;

row! {
    /// One record of a cluster. `cluster` is a hash of the component's label. `edges` counts the
    /// edges whose `b` is this node, on the node's first record only, and is 0 on the others.
    pub struct ClusterMember { cluster: Hash, record: RecordId, node: NodeId, edges: u64 } with RankAndName;
}

pub struct Clusters {
    order: RecordOrder,
    rows: Rows<ClusterMember>,
}

#[derive(Default)]
pub struct Cluster {
    /// The number of records in the cluster. `nodes` counts its distinct items, and `edges` the
    /// matches between those.
    pub size: u64,
    pub nodes: u64,
    pub edges: u64,
    /// The record that names the cluster, with its node and id.
    pub first: RecordId,
    pub first_node: NodeId,
    pub name: String,
}

impl Clusters {
    /// Groups `members` into clusters by their `labels`. Exact copies that match nothing else form
    /// a cluster only if `copies_pair`. `edges` are only counted.
    pub fn new(
        flow: Dataflow,
        order: RecordOrder,
        members: &Rows<Member>,
        (labels, edges): (&Rows<Label>, &Rows<Edge>),
        copies_pair: bool,
    ) -> Result<Self> {
        flow.begin("clusters");
        let (mut labels, mut edges) = (labels.lookup(), edges.lookup());
        let rows = members.read().exchange(flow, |Member { node, record }, tail, rows| {
            let label = labels.head(node)?.map(|row| row.label);
            let Some(label) = label.or(copies_pair.then_some(node)) else { return Ok(()) };
            let edges = if record == node.record() { edges.group(node)?.count()? } else { 0 };
            rows.push(ClusterMember { cluster: Hash(mix(label.0)), record, node, edges }, tail)
        })?;
        Ok(Self { order, rows: rows.into_rows()? })
    }

    /// Calls `each` with every cluster of this worker and a stream of its members, in record order.
    pub fn each(
        &self,
        mut each: impl FnMut(&Cluster, &mut Stream<ClusterMember>) -> Result<()>,
    ) -> Result<()> {
        let (mut again, mut cluster) = (self.rows.lookup(), Cluster::default());
        self.rows.read().each_group(|first, members| {
            (cluster.size, cluster.nodes, cluster.edges) = (0, 0, 0);
            members.for_each(|ClusterMember { record, node, edges, .. }, (_, name)| {
                let so_far = Named { record: cluster.first, name: RecordName::of(&cluster.name) };
                if cluster.size == 0
                    || self.order.key(Named { record, name }) < self.order.key(so_far)
                {
                    (cluster.first, cluster.first_node) = (record, node);
                    name.id.clone_into(&mut cluster.name);
                }
                cluster.size += 1;
                cluster.nodes += u64::from(record == node.record());
                cluster.edges += edges;
            })?;
            each(&cluster, again.group(first.cluster)?)
        })
    }

    /// Calls `each` with every member and the best member of its cluster: the one with the least
    /// `--keep` rank, and the earliest on a tie.
    pub fn each_with_best(
        &self,
        mut each: impl FnMut(ClusterMember, ClusterMember) -> Result<()>,
    ) -> Result<()> {
        let (mut again, mut least) = (self.rows.lookup(), Vec::new());
        self.rows.read().each_group(|first, members| {
            let best = least_ranked(first, members, &mut least)?;
            again.group(first.cluster)?.each_head(|member| each(member, best))
        })
    }
}

/// Returns the earliest of `rows` that has the least `--keep` rank, and stores that rank in
/// `least`. `first` must be the first of `rows`.
pub fn least_ranked<R: Row<Tail = RankAndName>>(
    first: R,
    rows: &mut Stream<R>,
    least: &mut Vec<u8>,
) -> Result<R> {
    let mut best = first;
    rows.for_each(|row, (rank, _)| {
        if row == first || *rank < **least {
            best = row;
            rank.clone_into(least);
        }
    })?;
    Ok(best)
}
