//! Removes the input records that match stored ones, with a two-sided search as for `--against`.
//!
//! The search sees the store as it was before this run, without the records of `--delete`. Unless
//! the store was made with `--append`, an edited record is not removed for its own old version.

use std::rc::Rc;

use super::NightlyWorker;
use crate::error::{Error, Result};
use crate::exec::rows::{Dataflow, Exchange, RowWriter, Rows, Sorter, Stream, Text, row, text};
use crate::metric::Filter;
use crate::pipeline::planning::Records;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::removal::Removed;
use crate::pipeline::results::members;
use crate::pipeline::rows::{Edge, Item, Label, Member, Node, NodeId, RecordId, Score, StoreKey};
use crate::pipeline::search::{Goal, Nodes, Scope, Search, Sketches};
use crate::pipeline::update::id_refs::{IdHash, each_named};
use crate::pipeline::update::owners::{FIRST_STORED, ReadersAndStore};
use crate::pipeline::{Description, Observer};
use crate::store::files::{Name, Table};
use crate::store::name_key;

row! {
    /// The id of a stored record that matches an input node. A node's best match sorts first.
    struct StoredMatch { node: NodeId, order: u64, score: Score } sorted_by Text;
    /// An input record whose best stored match has the same id, keyed by the hash of that id.
    struct OwnMatch { key: StoreKey, sub: u64, node: NodeId, record: RecordId, fingerprint: u64 };
    /// An input record whose best stored match has the same id but different content.
    struct Edited { node: NodeId, record: RecordId };
    pub struct Spared { record: RecordId };
}

/// The input records that are removed because they match a stored record.
pub struct Seen {
    pub removed: Rows<Removed>,
    pub members: Rows<Member>,
    /// The records that are not removed here, because they match only their own old versions.
    pub spared: Rows<Spared>,
}

/// Splits ascending record numbers into those of input records and those of stored records.
pub fn split_sides(numbers: &[u64]) -> (&[u64], &[u64]) {
    numbers.split_at(numbers.partition_point(|&number| number < FIRST_STORED.0))
}

impl<'a> NightlyWorker<'a> {
    /// Finds the input records that match stored ones. Also returns `sketches`, without the nodes
    /// whose records are all removed.
    pub(super) fn remove_seen(
        &self,
        records: &Records,
        sketches: Sketches,
        deleted: &Rows<IdHash>,
        observer: &mut Observer,
    ) -> Result<(Seen, Sketches)> {
        let flow = self.input.flow;
        if self.updater.store.manifest.records() == 0 {
            let (removed, members, spared) = (flow.no_rows(), flow.no_rows(), flow.no_rows());
            return Ok((Seen { removed, members, spared }, sketches));
        }
        let (matches, mut sketches) =
            self.stored_matches(&records.index, sketches, deleted, observer)?;
        let labels = matches.read().map(|StoredMatch { node, .. }, _, labels| {
            labels.push(Label { node, label: node }, ())
        })?;
        let members = members(flow, records, &labels)?;

        flow.begin("remove");
        let mut edited = self.edited(&records.index, &members, &matches)?;
        let (mut matches, mut left) = (matches.lookup(), RowWriter::new(&flow.pool));
        let (mut removed, mut spared) = (Exchange::new(flow), Exchange::new(flow));
        let seen = members.read().map(|member @ Member { node, record }, _, seen| {
            let (matches, is_edited) =
                (matches.group(node)?, edited.seek(Edited { node, record })?.is_some());
            if is_edited {
                matches.next_head()?;
            }
            if let Some((StoredMatch { score, .. }, id)) = matches.next()? {
                removed.push(Removed { record, keeper: FIRST_STORED.record(), score }, id)?;
                return seen.push(member, Default::default());
            } else if is_edited {
                spared.push(Spared { record }, ())?;
            }
            left.push(Node { node }, ())
        })?;
        let (mut has_seen, mut left) = (seen.lookup(), left.finish().lookup());
        sketches.retain(|node| Ok(!has_seen.has(node)? || left.has(node)?))?;
        let (removed, spared) = (removed.finish()?.into_rows()?, spared.finish()?.into_rows()?);
        Ok((Seen { removed, members: seen, spared }, sketches))
    }

    /// Returns the records whose best stored match has the same id but different content.
    fn edited(
        &self,
        index: &RecordIndex,
        members: &Rows<Member>,
        matches: &Rows<StoredMatch>,
    ) -> Result<Stream<Edited>> {
        let (flow, store) = (self.input.flow, self.updater.store);
        if store.manifest.settings.append {
            return Sorter::new(&flow.pool).finish();
        }
        let (mut matches, mut metas) = (matches.lookup(), index.good.lookup());
        let own = members.read().exchange(flow, |Member { node, record }, (_, name), own| {
            if matches.find(node)?.is_none_or(|(_, id)| id != name.id) {
                return Ok(());
            }
            let ((key, sub), fingerprint) =
                (name_key(name.id.as_bytes()), metas.get(node.record())?.0.fingerprint);
            own.push(OwnMatch { key: StoreKey(key), sub, node, record, fingerprint }, ())
        })?;
        let (mut names, own) = store.read_along(Table::Names, own)?;
        own.exchange(flow, |OwnMatch { key, sub, node, record, fingerprint }, (), edited| {
            let stored = names.get(key.0, sub)?.map(|name| Name::decode(name).fingerprint);
            if stored == Some(fingerprint) {
                Ok(())
            } else {
                edited.push(Edited { node, record }, ())
            }
        })
    }

    fn sides(&self) -> ReadersAndStore<'a> {
        let (readers, stored) = (self.input.assignment, self.updater.numbering);
        ReadersAndStore { readers, stored, workers: self.input.flow.peers }
    }

    /// Returns the stored records that match each input node, and `sketches` for further use.
    fn stored_matches(
        &self,
        index: &RecordIndex,
        mut sketches: Sketches,
        deleted: &Rows<IdHash>,
        observer: &mut Observer,
    ) -> Result<(Rows<StoredMatch>, Sketches)> {
        let (update, store, sides) = (self.updater.update, self.updater.store, &self.sides());
        let flow = Dataflow { partition: sides, ..self.input.flow };
        let mut names = store.read_for(Table::Names, deleted);
        let deleted = deleted.read().exchange(flow, |IdHash { key, sub }, (), nodes| {
            each_named(&mut names, key, sub, |_, name| {
                nodes.push(Node { node: sides.as_record(name.node) }, ())
            })
        })?;
        let (deleted, buckets) = (
            deleted.into_rows()?,
            self.updater.buckets(&sketches, Some(&|node| sides.as_record(node)))?,
        );
        let filter = sketches.replace_filter(Filter::NONE);
        let sketches = Rc::new(sketches);
        let search = Search::new(
            flow,
            update.hashing,
            Scope::Across(FIRST_STORED),
            Goal::Pairs(update.max_pairs),
        );
        let found = search.run(Nodes {
            sketches: sketches.clone(),
            stored: Some(&mut buckets.lookup()),
            fetch: &mut |wanted| self.fetch_both_sides(index, wanted.anti_join(&deleted)?),
        })?;
        let mut sketches = Rc::into_inner(sketches)
            .ok_or_else(|| Error::internal("a search kept its sketches"))?;
        sketches.replace_filter(filter);
        observer.matches(&found)?;

        flow.begin("name");
        let (mut ids, mut ahead) = (store.read(Table::Ids), found.edges.read());
        ids.expect(move || Ok(ahead.next_head()?.map(|edge| sides.as_stored(edge.b))));
        let matches =
            found.edges.read().exchange(flow, |Edge { b, a: node, score }, (), matches| {
                let (_, id) = ids
                    .first(sides.as_stored(b))?
                    .ok_or_else(|| store.damaged("a record has no id"))?;
                let order = update.hashing.criterion.order(score.value());
                matches.push(StoredMatch { node, order, score }, text(id))
            })?;
        Ok((matches.into_rows()?, sketches))
    }

    fn fetch_both_sides(&self, index: &RecordIndex, wanted: Rows<Node>) -> Result<Rows<Item>> {
        let (store, sides, mut words) = (self.updater.store, &self.sides(), Vec::new());
        let tonight = wanted.read().filter(|Node { node }| Ok(node < FIRST_STORED))?;
        let wanted = wanted.read().filter(|Node { node }| Ok(node >= FIRST_STORED))?;
        let (mut stored, mut ahead) = (store.read(Table::Items), wanted.read());
        stored.expect(move || Ok(ahead.next_head()?.map(|row| sides.as_stored(row.node))));
        self.input.flow.rows(|items| {
            self.fetcher(index).each_item(tonight.read(), |Node { node }, _, item| {
                items.push(Item { node }, item)
            })?;
            wanted.each(|Node { node }, ()| {
                match stored.words(sides.as_stored(node), &mut words)? {
                    true => items.push(Item { node }, &words),
                    false => Err(store.damaged("a band key has no record")),
                }
            })
        })
    }

    /// Looks up the ids of a few stored records. Only the first worker returns any. The
    /// descriptions have no excerpt, because a store holds no text.
    pub(super) fn describe_stored(&self, numbers: &[u64]) -> Result<Vec<Description>> {
        let (mut ids, sides, mut names) =
            (self.updater.store.read(Table::Ids), self.sides(), Vec::new());
        let numbers = if self.input.flow.index == 0 { numbers } else { &[] };
        ids.expect_all(numbers.iter().map(|&number| sides.as_stored(NodeId(number))));
        for &number in numbers {
            names.extend(
                ids.first(sides.as_stored(NodeId(number)))?
                    .map(|(_, id)| (number, text(id).into(), None)),
            );
        }
        Ok(names)
    }
}
