//! The greedy pass: records are visited in order, and each is compared with the kept ones only.
//!
//! Records of different components never pair. So each component goes to one worker, which holds
//! its kept records in a [`KeptIndex`]. If that index fills its memory, the remaining records note
//! their best match in it, and wait for another pass with an empty index.

use super::kept_index::{Kept, KeptIndex};
use crate::error::Result;
use crate::exec::rows::{Bytes, Exchange, Hash, Packer, Rows, Unpacker, Words, row};
use crate::metric::Items;
use crate::pipeline::rows::{Item, Label, Member, NodeId, RecordId, Score};
use crate::pipeline::search::{Found, Search};
use crate::text::mix;

/// The value of `keeper` for a record that has matched no kept record so far.
const NOBODY: RecordId = RecordId(u64::MAX);

row! {
    /// A record, sorted into the order in which its component is processed. The tail packs its
    /// `--keep` rank, its number and its node.
    struct Ranked { component: Hash, order: u64 } sorted_by Bytes;
    /// A record with `turn`, its position in the order in which its component is processed.
    struct Turn { node: NodeId, record: RecordId, component: Hash, turn: u64 };
    /// A record waiting to be kept or removed, with its best match so far among kept records. The
    /// tail has its band keys and signature, and its item.
    struct Visit { component: Hash, turn: u64, node: NodeId, record: RecordId, keeper_node: NodeId, keeper: RecordId, score: Score } with (Words, Words);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Visiting {
    ByRank,
    /// Largest set first, and then by `--keep` rank.
    LargestFirst,
    /// `--against` records come first and are all kept, so that the other records are compared only
    /// with them.
    OtherSideFirst,
}

/// A record to remove, with the closest kept record that it matches. Ties go to the earlier kept
/// record.
pub struct Beaten {
    pub node: NodeId,
    pub record: RecordId,
    pub keeper_node: NodeId,
    pub keeper: RecordId,
    pub score: Score,
}

/// Takes in order those of `visitors` that have a component in `labels`, and calls `beaten` for
/// each that matches a record already kept. `found` supplies the items, and its count of
/// comparisons is increased.
pub fn greedy(
    search: &Search,
    visiting: Visiting,
    visitors: &Rows<Member>,
    labels: &Rows<Label>,
    found: &mut Found,
    mut beaten: impl FnMut(Beaten) -> Result<()>,
) -> Result<()> {
    search.flow.begin("remove");
    let turns = take_turns(search, visiting, visitors, labels, &found.items)?;
    let (mut visits, mut index) =
        (send_visits(search, &turns, &found.items)?, KeptIndex::new(search));
    while visits.count() > 0 {
        visits = visit_all(search, &visits, &mut index, &mut beaten)?;
    }
    found.comparisons += index.comparisons;
    Ok(())
}

/// Numbers the records of each component in the order that they will be processed. Their items are
/// left out, being too large to sort with them.
fn take_turns(
    search: &Search,
    visiting: Visiting,
    visitors: &Rows<Member>,
    labels: &Rows<Label>,
    items: &Rows<Item>,
) -> Result<Rows<Turn>> {
    let (flow, mut items, mut tail) = (search.flow, items.lookup(), Packer::default());
    let ranked = flow.exchange(|ranked| {
        visitors.read().join(
            labels,
            |(Member { node, record }, (rank, _)), (Label { label, .. }, ())| {
                let order = match visiting {
                    Visiting::ByRank => 0,
                    Visiting::LargestFirst => !items.get(node)?.1.len() as u64,
                    Visiting::OtherSideFirst => {
                        u64::from(search.scope.is_second(node) == Some(false))
                    }
                };
                let tail = tail.start().bytes(rank).word(record.0).word(node.0);
                ranked.push(Ranked { component: Hash(mix(label.0)), order }, tail)
            },
        )
    })?;
    let mut turn = 0;
    let turns = ranked.exchange(flow, |Ranked { component, .. }, tail, turns| {
        let mut tail = Unpacker(&tail[tail.len() - 16..]);
        turn += 1;
        turns.push(
            Turn { record: RecordId(tail.word()), node: NodeId(tail.word()), component, turn },
            (),
        )
    });
    turns?.into_rows()
}

/// Sends each record to the worker that owns its component, with its item and its recomputed band
/// keys and signature.
fn send_visits(search: &Search, turns: &Rows<Turn>, items: &Rows<Item>) -> Result<Rows<Visit>> {
    let Search { flow, banding, sketcher, .. } = *search;
    let (mut visits, mut turns_of, mut sketches) =
        (Exchange::new(flow), turns.lookup(), Vec::new());
    let mut flush = |nodes: &mut Vec<NodeId>, batch: &mut Items| {
        sketches.clear();
        sketcher.sketch(batch, &mut sketches);
        for (node, tail) in
            nodes.drain(..).zip(sketches.chunks(banding.sketch_words()).zip(batch.iter()))
        {
            turns_of.group(node)?.each(|Turn { record, component, turn, .. }, ()| {
                let (keeper_node, keeper, score) = (NOBODY.node(), NOBODY, Score(0));
                visits
                    .push(Visit { component, turn, node, record, keeper_node, keeper, score }, tail)
            })?;
        }
        batch.clear();
        Result::<_>::Ok(())
    };
    let (mut items, mut nodes, mut batch) = (items.lookup(), Vec::new(), Items::default());
    turns.read().each_group(|Turn { node, .. }, _| {
        nodes.push(node);
        batch.push(items.get(node)?.1);
        let is_full = batch.len() >= 128 || batch.bytes() >= flow.pool.slice() / 4;
        if is_full { flush(&mut nodes, &mut batch) } else { Ok(()) }
    })?;
    flush(&mut nodes, &mut batch)?;
    visits.finish()?.into_rows()
}

/// Keeps or removes each record of `visits` until `index` is full. Returns the undecided records,
/// for another pass.
fn visit_all(
    search: &Search,
    visits: &Rows<Visit>,
    index: &mut KeptIndex,
    beaten: &mut dyn FnMut(Beaten) -> Result<()>,
) -> Result<Rows<Visit>> {
    let mut current = None;
    visits.read().map(|mut visit @ Visit { node, record, .. }, (sketch, item), waiting| {
        if current.replace(visit.component) != Some(visit.component) {
            index.clear();
        }
        if visit.turn.is_multiple_of(256) {
            search.flow.tick()?;
        }
        let is_second = search.scope.is_second(node);
        let so_far = (visit.keeper != NOBODY).then_some((
            visit.score.value(),
            Kept { record: visit.keeper, node: visit.keeper_node },
        ));
        if is_second != Some(true)
            && let Some((score, kept)) = index.closest(sketch, item, so_far)
        {
            (visit.score, visit.keeper, visit.keeper_node) =
                (Score::of(score), kept.record, kept.node);
        }
        let Visit { keeper_node, keeper, score, .. } = visit;
        if index.is_full() {
            waiting.push(visit, (sketch, item))
        } else if keeper != NOBODY {
            beaten(Beaten { node, record, keeper_node, keeper, score })
        } else if is_second != Some(false) {
            index.insert(Kept { record, node }, sketch, item);
            Ok(())
        } else {
            Ok(())
        }
    })
}
