//! Removes records by their direct matches, given a list of all the pairs.
//!
//! Of an item's records only the best can be kept. It is a *keeper* for each record that it pairs with
//! and outranks. Records are then decided in the order of rank: each goes for its closest keeper that
//! has not gone itself.

use foldhash::HashSet;

use super::Removal;
use crate::error::{Error, Result};
use crate::exec::Shuffle;
use crate::exec::spill::{Lookup, Packer, Rows, Sorted, Unpacker, row};
use crate::pipeline::rows::{Edge, Label, Member, Named};
use crate::pipeline::search::Search;
use crate::setting::{MEMORY, STRICT};
use crate::text::mix;

row! {
    /// The best record of an item, with its rank and name, at the owner of a partner of that item.
    struct Keeper { node, record, rank_bytes, score, component } + Payload;
    /// Matches that bear on each other have one `component`. The tail is laid out by `list_matches`.
    struct Match { component } + Ordered;
}

/// The member of least rank, and its tail.
pub(super) fn best_of(
    members: &mut Lookup<Member>,
    node: u64,
    by_rank: bool,
) -> Result<Option<(Member, Vec<u8>)>> {
    let mut best: Option<(Member, Vec<u8>)> = None;
    members.seek(node)?;
    while let Some((member, tail)) = members.next()? {
        if best
            .as_ref()
            .is_none_or(|(best, best_tail)| by_rank && member.open(tail).0 < best.open(best_tail).0)
        {
            best = Some((member, tail.to_vec()));
        }
    }
    Ok(best)
}

impl Removal<'_> {
    /// As if records were visited by rank, and each went only for one that is already kept.
    pub fn strictly(
        &mut self,
        member_rows: &Rows<Member>,
        edges: &Rows<Edge>,
        labels: &Rows<Label>,
    ) -> Result<()> {
        let Search { ctx, partitioner, .. } = *self.search;
        let (mut both_ways, mut edges, mut nodes) =
            (ctx.shuffle(), edges.read(), member_rows.lookup());
        while let Some((edge @ Edge { b, a, score }, _)) = edges.next()? {
            both_ways.send(ctx.index, edge, &[])?;
            both_ways.send(partitioner.of(a), Edge { b: a, a: b, score }, &[])?;
        }
        while let Some(node) = nodes.next_group()? {
            both_ways.send(
                ctx.index,
                Edge { b: node, a: node, score: self.criterion.score_at(0.0).to_bits() },
                &[],
            )?;
        }
        let edges = both_ways.finish()?.into_rows()?;
        self.by_matches(member_rows, &edges, Some(labels))
    }

    /// The `b` of each edge is on the other side, and is never removed.
    pub fn against(&mut self, member_rows: &Rows<Member>, edges: &Rows<Edge>) -> Result<()> {
        self.by_matches(member_rows, edges, None)
    }

    /// Without `labels`, rank plays no part.
    fn by_matches(
        &mut self,
        member_rows: &Rows<Member>,
        edges: &Rows<Edge>,
        labels: Option<&Rows<Label>>,
    ) -> Result<()> {
        let (&Search { ctx, partitioner, .. }, by_rank) = (self.search, labels.is_some());
        let (mut edges, mut members, mut labels) =
            (edges.lookup(), member_rows.lookup(), labels.map(Rows::lookup));
        let mut keepers = ctx.shuffle();
        while let Some(b) = edges.next_group()? {
            let Some((Member { record, rank_bytes, .. }, tail)) =
                best_of(&mut members, b, by_rank)?
            else {
                continue;
            };
            let label = labels
                .as_mut()
                .map_or(Ok(None), |labels| labels.find(b))?
                .map_or(b, |(row, _)| row.label);
            while let Some((Edge { a, score, .. }, _)) = edges.next()? {
                let component = mix(if by_rank { label } else { a });
                keepers.send(
                    partitioner.of(a),
                    Keeper { node: a, record, rank_bytes, score, component },
                    &tail,
                )?;
            }
        }
        let mut matches = ctx.shuffle();
        self.list_matches(keepers.finish()?, member_rows, by_rank, &mut matches)?;
        self.decide(matches.finish()?, by_rank)
    }

    fn list_matches(
        &self,
        mut keepers: Sorted<Keeper>,
        member_rows: &Rows<Member>,
        by_rank: bool,
        matches: &mut Shuffle<Match>,
    ) -> Result<()> {
        let (mut members, mut fields) = (member_rows.lookup(), Packer::default());
        while let Some((Keeper { node, record, rank_bytes, score, component }, tail)) =
            keepers.next()?
        {
            let (own_rank, keeper) = Member { node, record, rank_bytes }.open(tail);
            members.seek(node)?;
            while let Some((member, tail)) = members.next()? {
                let (rank, named) = member.open(tail);
                if !by_rank || (own_rank, record) < (rank, member.record) {
                    fields
                        .start()
                        .bytes(rank)
                        .word(member.record)
                        .word(self.criterion.order(f64::from_bits(score)))
                        .word(record);
                    fields.word(score).text(named.name).text(keeper.name).word(member.rank_bytes);
                    matches.scatter(Match { component }, &fields)?;
                }
            }
        }
        Ok(())
    }

    fn decide(&mut self, mut matches: Sorted<Match>, chains: bool) -> Result<()> {
        let (mut gone, mut current, mut last) = (HashSet::default(), None, None);
        let (mut name, mut kept) = (Vec::new(), Vec::new());
        let ctx = self.search.ctx;
        while let Some((Match { component }, tail)) = matches.next()? {
            if current.replace(component) != Some(component) {
                gone = HashSet::default();
            }
            let mut fields = Unpacker(&tail[Unpacker(&tail[tail.len() - 8..]).word() as usize..]);
            let [record, _, keeper, score] = [(); 4].map(|()| fields.word());
            if last == Some(record) || gone.contains(&keeper) {
                continue;
            }
            last = Some(record);
            gone.extend(chains.then_some(record));
            if gone.len() > (ctx.layout.share / 64).max(1 << 16) {
                let memory = ctx.layout.memory_for(4 * ctx.layout.share);
                return Err(Error::failed(format!(
                    "a cluster is too large for {STRICT} in this memory; try {MEMORY}={memory}"
                )));
            }
            self.remove(
                Named { record, name: fields.text(&mut name) },
                fields.text(&mut kept),
                f64::from_bits(score),
            )?;
        }
        Ok(())
    }
}
