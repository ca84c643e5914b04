//! Removes the records that pair with stored ones, by a search across two sides as `--against` is.
//!
//! The store counts as it was before tonight. Only a record's own old version is left out.

use std::rc::Rc;

use super::NightlyWorker;
use crate::error::{Error, Result};
use crate::exec::rows::{Dataflow, Exchange, RowWriter, Rows, Stream, Text, row, text};
use crate::pipeline::planning::Records;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::removal::Removed;
use crate::pipeline::results::members;
use crate::pipeline::rows::{
    Edge, FIRST_STORED, Item, Label, Member, Node, NodeId, ReadersAndStore, Score, Shards,
    as_record, as_stored,
};
use crate::pipeline::search::{Goal, Nodes, Scope, Search, Sketches};
use crate::pipeline::{Description, Observer};
use crate::store::files::{Name, Table, TableReader};
use crate::store::name_key;

row! {
    /// A stored id that pairs with a node of tonight's. The best come first.
    struct StoredMatch { node: NodeId, order: u64, score: Score } sorted_by Text;
}

/// The records that go for stored ones.
pub struct Seen {
    pub removed: Rows<Removed>,
    pub members: Rows<Member>,
}

/// Splits ascending numbers into those of tonight's records and those of stored ones.
pub fn split_sides(numbers: &[u64]) -> (&[u64], &[u64]) {
    numbers.split_at(numbers.partition_point(|&number| number < FIRST_STORED.0))
}

impl NightlyWorker<'_> {
    /// Also gives the sketches back, less those of the nodes that have no record left.
    pub(super) fn remove_seen(
        &self,
        records: &Records,
        sketches: Sketches,
        observer: &mut Observer,
    ) -> Result<(Seen, Sketches)> {
        let (flow, store) = (self.input.flow, self.updater.store);
        if store.manifest.records() == 0 {
            return Ok((Seen { removed: flow.no_rows(), members: flow.no_rows() }, sketches));
        }
        let sketches = Rc::new(sketches);
        let matches = self.stored_matches(&records.index, sketches.clone(), observer)?;
        let labels = matches.read().map(|StoredMatch { node, .. }, _, labels| {
            labels.push(Label { node, label: node }, ())
        })?;
        let members = members(flow, records, &labels)?;

        flow.begin("remove");
        let (mut matches, mut metas) = (matches.lookup(), records.index.good.lookup());
        let (mut names, mut removed) = (store.read(Table::Names), Exchange::new(flow));
        let mut left = RowWriter::new(&flow.pool);
        let seen = members.read().map(|member @ Member { node, record }, (_, name), seen| {
            let (fingerprint, matches) =
                (metas.head(node.record())?.map(|meta| meta.fingerprint), matches.group(node)?);
            while let Some((StoredMatch { score, .. }, id)) = matches.next()? {
                if id != name.id || stored_fingerprint(&mut names, id)? == fingerprint {
                    removed.push(Removed { record, keeper: FIRST_STORED.record(), score }, id)?;
                    return seen.push(member, Default::default());
                }
            }
            left.push(Node { node }, ())
        })?;
        let (mut has_seen, mut left) = (seen.lookup(), left.finish().lookup());
        let mut sketches = Rc::into_inner(sketches)
            .ok_or_else(|| Error::internal("a search kept its sketches"))?;
        sketches.retain(|node| Ok(!has_seen.has(node)? || left.has(node)?))?;
        Ok((Seen { removed: removed.finish()?.into_rows()?, members: seen }, sketches))
    }

    fn stored_matches(
        &self,
        index: &RecordIndex,
        sketches: Rc<Sketches>,
        observer: &mut Observer,
    ) -> Result<Rows<StoredMatch>> {
        let (update, store) = (self.updater.update, self.updater.store);
        let partition = &ReadersAndStore(self.input.assignment, Shards(self.input.flow.peers));
        let flow = Dataflow { partition, ..self.input.flow };
        let [mut bands, mut ids] = [Table::Bands, Table::Ids].map(|table| store.read(table));
        let found = Search::new(
            flow,
            update.hashing,
            Scope::Across(FIRST_STORED),
            Goal::Pairs(update.max_pairs),
        )
        .run(Nodes {
            sketches,
            stored: Some(&mut |key, each| bands.each_of(key, |node, _| each(as_record(node)))),
            fetch: &mut |wanted| self.fetch_both_sides(index, wanted),
        })?;
        observer.matches(&found)?;
        flow.begin("name");
        let matches =
            found.edges.read().exchange(flow, |Edge { b, a: node, score }, (), matches| {
                let (_, id) =
                    ids.first(as_stored(b))?.ok_or_else(|| store.damaged("a record has no id"))?;
                let order = update.hashing.criterion.order(score.value());
                matches.push(StoredMatch { node, order, score }, text(id))
            });
        matches?.into_rows()
    }

    fn fetch_both_sides(&self, index: &RecordIndex, wanted: Stream<Node>) -> Result<Rows<Item>> {
        let (store, wanted, mut words) = (self.updater.store, wanted.into_rows()?, Vec::new());
        let tonight = wanted.read().filter(|Node { node }| Ok(node < FIRST_STORED))?;
        let mut stored = store.read(Table::Items);
        self.input.flow.rows(|items| {
            self.fetcher(index).each_item(tonight.read(), |Node { node }, _, item| {
                items.push(Item { node }, item)
            })?;
            wanted.read().skip_while(|Node { node }| node < FIRST_STORED)?.each(
                |Node { node }, ()| match stored.words(as_stored(node), &mut words)? {
                    true => items.push(Item { node }, &words),
                    false => Err(store.damaged("a band key has no record")),
                },
            )
        })
    }

    /// The ids of a few stored records, from the first worker. A store has no text to quote.
    pub(super) fn describe_stored(&self, numbers: &[u64]) -> Result<Vec<Description>> {
        let (mut ids, mut names) = (self.updater.store.read(Table::Ids), Vec::new());
        for &number in numbers.iter().filter(|_| self.input.flow.index == 0) {
            names.extend(
                ids.first(as_stored(NodeId(number)))?
                    .map(|(_, id)| (number, text(id).into(), None)),
            );
        }
        Ok(names)
    }
}

fn stored_fingerprint(names: &mut TableReader, id: &str) -> Result<Option<u64>> {
    let (key, sub) = name_key(id.as_bytes());
    Ok(names.get(key, sub)?.map(|name| Name::decode(name).fingerprint))
}
