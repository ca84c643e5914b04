//! `--strict` without a list of pairs: each record is compared with the kept ones only.
//!
//! Records of different components never pair. So each component goes to one worker, which visits
//! its records by rank and holds the kept ones in a [`KeptIndex`]. If that fills its memory, the
//! records still to come note their best match in it, and wait for another pass with a new one.

use bytemuck::cast_slice;

use super::Removal;
use super::kept_index::{KeptIndex, SketchedItem};
use crate::error::{Error, Result};
use crate::exec::spill::{Lookup, Packer, RowWriter, Rows, Sorted, Unpacker, row, text, words};
use crate::metric::Items;
use crate::pipeline::rows::{Item, Label, Member, Named};
use crate::pipeline::search::Search;
use crate::text::mix;

/// Stands for the keeper of a record that has no match so far.
const NOBODY: u64 = u64::MAX;

row! {
    /// The tail is a record's rank, its number and its node.
    struct Ranked { component } + Ordered;
    /// A record's place in the order of its component.
    struct Turn { node, record, component, turn };
    /// The tail is the record's sketch, its item, its name, and the name of its keeper.
    struct Visit { component, turn, record, item_words, name_bytes, keeper, score } + Payload;
}

impl Removal<'_> {
    /// `items` has those of all labelled nodes. Gives the comparisons that this worker made.
    pub fn greedily(
        &mut self,
        members: &Rows<Member>,
        labels: &Rows<Label>,
        items: &Rows<Item>,
    ) -> Result<u64> {
        let turns = self.take_turns(members, labels)?;
        let mut visits = self.send_visits(turns, members, items)?.into_rows()?;
        let mut index = KeptIndex::new(self.search);
        while visits.count() > 0 {
            visits = self.visit_all(&visits, &mut index)?;
        }
        Ok(index.comparisons)
    }

    /// Orders the records of each component. An item that is in none needs no comparison, so its
    /// other records are removed at once.
    fn take_turns(&mut self, members: &Rows<Member>, labels: &Rows<Label>) -> Result<Sorted<Turn>> {
        let Search { ctx, partitioner, .. } = *self.search;
        let (mut members, mut labels) = (members.lookup(), labels.lookup());
        let (mut ranked, mut fields) = (ctx.shuffle(), Packer::default());
        while let Some(node) = members.next_group()? {
            if let Some((Label { label, .. }, _)) = labels.find(node)? {
                while let Some((member, tail)) = members.next()? {
                    fields.start().bytes(member.open(tail).0).word(member.record).word(node);
                    ranked.scatter(Ranked { component: mix(label) }, &fields)?;
                }
            } else if let Some((best, best_tail)) = best_of(&mut members)? {
                members.seek(node)?;
                while let Some((member, tail)) = members.next()? {
                    if member.record != best.record {
                        let kept = best.open(&best_tail).1.name;
                        self.remove(member.open(tail).1, kept, self.criterion.score_at(0.0))?;
                    }
                }
            }
        }
        let (mut ranked, mut turns, mut turn) = (ranked.finish()?, ctx.shuffle(), 0);
        while let Some((Ranked { component }, tail)) = ranked.next()? {
            let mut fields = Unpacker(&tail[tail.len() - 16..]);
            let [record, node] = [(); 2].map(|()| fields.word());
            turns.send(partitioner.of(node), Turn { node, record, component, turn }, &[])?;
            turn += 1;
        }
        turns.finish()
    }

    /// Sends each record to its component's worker, with its item sketched again.
    fn send_visits(
        &self,
        turns: Sorted<Turn>,
        members: &Rows<Member>,
        items: &Rows<Item>,
    ) -> Result<Sorted<Visit>> {
        let Search { ctx, banding, sketcher, .. } = *self.search;
        let lost = || Error::failed("a record in a cluster has no item or no name");
        let turns = turns.into_rows()?;
        let (mut nodes, mut turns) = (turns.lookup(), turns.lookup());
        let (mut members, mut items, mut visits) =
            (members.lookup(), items.lookup(), ctx.shuffle());
        let (mut batch, mut batch_nodes) = (Items::default(), Vec::new());
        let (mut sketches, mut tail) = (Vec::new(), Packer::default());
        loop {
            while batch.len() < 128
                && batch.bytes() < ctx.pool.slice() / 4
                && let Some(node) = nodes.next_group()?
            {
                batch.push(words(items.find(node)?.ok_or_else(lost)?.1));
                batch_nodes.push(node);
            }
            if batch_nodes.is_empty() {
                return visits.finish();
            }
            sketches.clear();
            sketcher.sketch(&batch, &mut sketches);
            let sketched = sketches.chunks(banding.sketch_words()).zip(batch.iter());
            for (node, (sketch, item)) in batch_nodes.drain(..).zip(sketched) {
                turns.seek(node)?;
                members.seek(node)?;
                // Both are in the order of the node's records.
                while let Some((Turn { record, component, turn, .. }, _)) = turns.next()? {
                    let (member, rank_and_name) = members.next()?.ok_or_else(lost)?;
                    let name = member.open(rank_and_name).1.name.as_bytes();
                    let (item_words, name_bytes) = (item.len() as u64, name.len() as u64);
                    tail.start().bytes(cast_slice(sketch)).bytes(cast_slice(item)).bytes(name);
                    let visit = Visit {
                        component,
                        turn,
                        record,
                        item_words,
                        name_bytes,
                        keeper: NOBODY,
                        score: 0,
                    };
                    visits.scatter(visit, &tail)?;
                }
            }
            batch.clear();
        }
    }

    /// Decides the visits that it can, and gives the others.
    fn visit_all(&mut self, visits: &Rows<Visit>, index: &mut KeptIndex) -> Result<Rows<Visit>> {
        let (Search { ctx, banding, .. }, criterion) = (self.search, self.criterion);
        let (mut visits, mut waiting) = (visits.read(), RowWriter::new(&ctx.pool));
        let (mut current, mut fields) = (None, Packer::default());
        while let Some((mut visit, tail)) = visits.next()? {
            if current.replace(visit.component) != Some(visit.component) {
                index.clear();
            }
            let (sketch, rest) = tail.split_at(8 * banding.sketch_words());
            let (item, names) = rest.split_at(8 * visit.item_words as usize);
            let (name, keeper_name) = names.split_at(visit.name_bytes as usize);
            let own = SketchedItem { sketch: words(sketch), item: words(item) };
            let (named, mut kept) =
                (Named { record: visit.record, name: text(name) }, text(keeper_name));

            let is_full = index.is_full();
            let before = (criterion.order(f64::from_bits(visit.score)), visit.keeper);
            if let Some((score, keeper)) = index.closest(own, criterion)
                && (visit.keeper == NOBODY || (criterion.order(score), keeper.record) < before)
            {
                (visit.score, visit.keeper, kept) = (score.to_bits(), keeper.record, keeper.name);
            }
            if is_full {
                let own_part = &tail[..tail.len() - keeper_name.len()];
                waiting.push(visit, fields.start().bytes(own_part).bytes(kept.as_bytes()))?;
            } else if visit.keeper == NOBODY {
                index.insert(own, named);
            } else {
                self.remove(named, kept, f64::from_bits(visit.score))?;
            }
            if visit.turn.is_multiple_of(256) {
                ctx.tick()?;
            }
        }
        Ok(waiting.finish())
    }
}

/// Of the members that were sought, the earliest of least rank, with its tail.
fn best_of(members: &mut Lookup<Member>) -> Result<Option<(Member, Vec<u8>)>> {
    let mut best: Option<(Member, Vec<u8>)> = None;
    while let Some((member, tail)) = members.next()? {
        if best.as_ref().is_none_or(|(best, its_tail)| member.open(tail).0 < best.open(its_tail).0)
        {
            best = Some((member, tail.to_vec()));
        }
    }
    Ok(best)
}
