//! Brings the records of each component together at one worker.

use crate::dataflow::Crew;
use crate::dataflow::rows::{Edge, Homes, Label, Member, Named};
use crate::error::Result;
use crate::spill::{Lookup, Rows, row};
use crate::text::mix;

row! {
    /// A [`Member`]. The first of each item has the number of edges that end at it.
    struct Seat { cluster, record, node, rank_bytes, edges } + Payload;
}

pub struct Clusters<'a> {
    homes: Homes<'a>,
    seats: Rows<Seat>,
}

/// A record that stands out in its cluster.
#[derive(Default)]
pub struct Notable {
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
    pub first: Notable,
    /// The one of least rank.
    pub best: Notable,
}

/// The members of one cluster.
pub struct Members<'a>(&'a mut Lookup<Seat>);

impl Members<'_> {
    /// With the node of its item.
    pub fn next(&mut self) -> Result<Option<(u64, Named<'_>)>> {
        Ok(self.0.next()?.map(|(seat, tail)| (seat.node, seat.member().open(tail).1)))
    }
}

impl Seat {
    fn member(self) -> Member {
        Member { node: self.node, record: self.record, rank_bytes: self.rank_bytes }
    }
}

impl Notable {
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
    /// An item without a label is a cluster only if `twins_pair`. `edges` are only counted.
    pub fn new(
        crew: &Crew,
        homes: Homes<'a>,
        roster: &Rows<Member>,
        (labels, edges): (&Rows<Label>, Option<&Rows<Edge>>),
        twins_pair: bool,
    ) -> Result<Self> {
        crew.begin("clusters");
        let (mut members, mut labels, mut edges) =
            (roster.read(), labels.lookup(), edges.map(Rows::lookup));
        let mut seats = crew.shuffle();
        while let Some((Member { node, record, rank_bytes }, tail)) = members.next()? {
            let label = labels.find(node)?.map(|(row, _)| row.label);
            let Some(label) = label.or(twins_pair.then_some(node)) else { continue };
            let edges = match edges.as_mut().filter(|_| record == node) {
                Some(edges) => edges.seek(node).and_then(|()| edges.count())?,
                None => 0,
            };
            seats.scatter(Seat { cluster: mix(label), record, node, rank_bytes, edges }, tail)?;
        }
        Ok(Self { homes, seats: seats.finish()?.into_rows()? })
    }

    pub fn each(&self, mut each: impl FnMut(&Cluster, Members) -> Result<()>) -> Result<()> {
        let (mut seats, mut cluster) = (self.seats.lookup(), Cluster::default());
        while let Some(lead) = seats.next_group()? {
            (cluster.size, cluster.items, cluster.edges) = (0, 0, 0);
            while let Some((seat, tail)) = seats.next()? {
                let (rank, named) = seat.member().open(tail);
                if cluster.size == 0 || self.homes.precedes(named, cluster.first.named()) {
                    cluster.first.set(seat.node, rank, named);
                }
                if cluster.size == 0 || *rank < *cluster.best.rank {
                    cluster.best.set(seat.node, rank, named);
                }
                cluster.size += 1;
                cluster.items += u64::from(seat.record == seat.node);
                cluster.edges += seat.edges;
            }
            seats.seek(lead)?;
            each(&cluster, Members(&mut seats))?;
        }
        Ok(())
    }
}
