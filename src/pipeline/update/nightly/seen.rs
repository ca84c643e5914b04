//! Removes the records that pair with stored ones, by a search across two sides as `--against` is.
//!
//! The store counts as it was before tonight. Only a record's own old version is left out.

use super::super::edges::BandTable;
use super::{NightlyWorker, Records};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, Sorted, Sorter, row, text};
use crate::pipeline::read::RecordIndex;
use crate::pipeline::results::{Removal, member_rows};
use crate::pipeline::rows::{
    Edge, FIRST_STORED, Item, Label, Member, Partitioner, Wanted, as_record, as_stored,
};
use crate::pipeline::search::{Goal, Scope, Search, StoredBuckets};
use crate::pipeline::{Description, Observer};
use crate::store::files::{Name, Table, TableReader};
use crate::store::name_key;

row! {
    /// A stored id that pairs with a node of tonight's, at that node's owner. The best come first.
    struct StoredMatch { node, order, score } + Ordered;
    /// A record that was removed for a stored one, at its node's owner.
    pub struct Seen { node, record };
}

/// The store's buckets, with their nodes numbered after every record.
struct OtherSide<'a>(BandTable<'a>);

impl StoredBuckets for OtherSide<'_> {
    fn each(&mut self, key: u64, mut each: impl FnMut(u64) -> Result<()>) -> Result<()> {
        self.0.each(key, |node| each(as_record(node)))
    }

    fn are_none(&self) -> bool {
        self.0.are_none()
    }
}

/// Ascending numbers, as tonight's records and the stored ones.
pub fn split_sides(numbers: &[u64]) -> (&[u64], &[u64]) {
    numbers.split_at(numbers.partition_point(|&number| number < FIRST_STORED))
}

impl NightlyWorker<'_> {
    /// Also drops the sketches of the nodes that have no record left.
    pub(super) fn remove_seen(
        &self,
        records: &mut Records,
        removal: &mut Removal,
        observer: &mut Observer,
    ) -> Result<Rows<Seen>> {
        let (&Search { ctx, partitioner, .. }, store) = (&self.search, self.updater.store);
        if store.manifest.records() == 0 {
            return Ok(self.updater.no_rows());
        }
        let matches = self.stored_matches(records, observer)?;
        let (mut nodes, mut labels) = (matches.lookup(), RowWriter::new(&ctx.pool));
        while let Some(node) = nodes.next_group()? {
            labels.push(Label { node, label: node }, &[])?;
        }
        let labels = labels.finish();
        let members = member_rows(ctx, partitioner, &records.index, &records.duplicates, &labels)?;

        ctx.begin("remove");
        let (mut members, mut matches) = (members.lookup(), matches.lookup());
        let (mut metas, mut names) = (records.index.good.lookup(), store.read(Table::Names));
        let (mut seen, mut spent) = (RowWriter::new(&ctx.pool), RowWriter::new(&ctx.pool));
        while let Some(node) = members.next_group()? {
            let fingerprint = metas.find(node)?.map(|(meta, _)| meta.fingerprint);
            let mut is_spent = true;
            while let Some((member, tail)) = members.next()? {
                let (named, mut is_seen) = (member.open(tail).1, false);
                matches.seek(node)?;
                while !is_seen && let Some((StoredMatch { score, .. }, id)) = matches.next()? {
                    is_seen = id != self.id_in(named.name).as_bytes()
                        || stored_fingerprint(&mut names, id)? == fingerprint;
                    if is_seen {
                        removal.remove(
                            named,
                            &self.name_of_stored(text(id)),
                            f64::from_bits(score),
                        )?;
                        seen.push(Seen { node, record: member.record }, &[])?;
                    }
                }
                is_spent &= is_seen;
            }
            if is_spent {
                spent.push(Label { node, label: node }, &[])?;
            }
        }
        let mut spent = spent.finish().lookup();
        records.sketches.retain(|node| Ok(spent.find(node)?.is_none()))?;
        Ok(seen.finish())
    }

    fn stored_matches(
        &self,
        records: &Records,
        observer: &mut Observer,
    ) -> Result<Rows<StoredMatch>> {
        let (ctx, update, store) = (self.input.ctx, self.updater.update, self.updater.store);
        let partitioner = Partitioner::ReadersAndStore(self.input.assignment, ctx.peers);
        let (scope, goal) = (Scope::Across(FIRST_STORED), Goal::Pairs(update.max_pairs));
        let found = Search::new(ctx, update.hashing, partitioner, scope, goal).run(
            &records.sketches,
            &mut OtherSide(BandTable::of(store)),
            |wanted| self.fetch_both_sides(&records.index, wanted),
        )?;
        observer.matches(&found.edges, found.comparisons)?;

        ctx.begin("name");
        let (mut edges, mut ids, mut matches) =
            (found.edges.read(), store.read(Table::Ids), ctx.shuffle());
        while let Some((Edge { b, a: node, score }, _)) = edges.next()? {
            let (_, id) =
                ids.first(as_stored(b))?.ok_or_else(|| store.damaged("a record has no id"))?;
            let order = update.hashing.criterion.order(f64::from_bits(score));
            matches.send(partitioner.of(node), StoredMatch { node, order, score }, id)?;
        }
        matches.finish()?.into_rows()
    }

    fn fetch_both_sides(
        &self,
        index: &RecordIndex,
        mut wanted: Sorted<Wanted>,
    ) -> Result<Rows<Item>> {
        let (pool, store) = (&self.input.ctx.pool, self.updater.store);
        let mut tonight = Sorter::new(pool);
        while let Some((row, _)) = wanted.next_if(|row| row.node < FIRST_STORED)? {
            tonight.push(row, &[])?;
        }
        let mut read = self.fetcher(index).items(tonight.finish()?, None)?.0.read();
        let (mut items, mut stored) = (RowWriter::new(pool), store.read(Table::Items));
        while let Some((item, words)) = read.next()? {
            items.push(item, words)?;
        }
        while let Some((Wanted { node, mut heavy }, _)) = wanted.next()? {
            heavy |= u64::from(wanted.next_if(|again| again.node == node)?.is_some());
            let item = stored.first(as_stored(node))?;
            let (_, words) = item.ok_or_else(|| store.damaged("a band key has no record"))?;
            items.push(Item { node, heavy }, words)?;
        }
        Ok(items.finish())
    }

    pub(super) fn without_seen(
        &self,
        members: &Rows<Member>,
        seen: &Rows<Seen>,
    ) -> Result<Rows<Member>> {
        let (mut members, mut seen) = (members.read(), seen.read());
        let mut rest = RowWriter::new(&self.input.ctx.pool);
        while let Some((member @ Member { node, record, .. }, tail)) = members.next()? {
            while seen.next_if(|&earlier| earlier < Seen { node, record })?.is_some() {}
            if seen.peek()? != Some(Seen { node, record }) {
                rest.push(member, tail)?;
            }
        }
        Ok(rest.finish())
    }

    /// The ids of a few stored records, from the first worker. A store has no text to quote.
    pub(super) fn describe_stored(&self, numbers: &[u64]) -> Result<Vec<Description>> {
        let (mut ids, mut names) = (self.updater.store.read(Table::Ids), Vec::new());
        for &number in numbers.iter().filter(|_| self.input.ctx.index == 0) {
            names.extend(
                ids.first(as_stored(number))?.map(|(_, id)| (number, text(id).into(), None)),
            );
        }
        Ok(names)
    }
}

fn stored_fingerprint(names: &mut TableReader, id: &[u8]) -> Result<Option<u64>> {
    let (key, sub) = name_key(id);
    Ok(names.get(key, sub)?.map(|name| Name::decode(name).fingerprint))
}
