//! `rollback`, `compact` and `migrate`: commands that make a new generation of a store without
//! reading any input.
//!
//! A rollback reuses the files of an earlier generation, so it writes only its change feed. A
//! node's item never changes, so two generations differ only in the records that one of them lacks,
//! and in those records' pairs and clusters.

use super::classify::Departure;
use super::feed::NewFeed;
use super::nodes::NodeChanges;
use super::{Update, Updater, summarise};
use crate::error::Result;
use crate::exec::Runtime;
use crate::exec::rows::{Exchange, Rows};
use crate::pipeline::results::Tables;
use crate::pipeline::rows::{Label, Node, NodeId};
use crate::pipeline::{Observer, Outcome};
use crate::report::Changes;
use crate::store::files::{Extent, Name, Table, TableReader};
use crate::store::writer::failpoint;
use crate::store::{Kind, Recovery, Snapshot, Writer};

/// How to derive a store's next generation without new input.
#[derive(Clone, Copy)]
pub enum Revision<'a> {
    Rollback(&'a Snapshot),
    Compact,
    Migrate,
}

impl Update<'_> {
    pub fn revise(
        &self,
        store: &Snapshot,
        revision: Revision,
        runtime: &mut Runtime,
    ) -> Result<Outcome> {
        self.on_workers(store, runtime, |updater, _| updater.revise(revision))
    }
}

impl Updater<'_> {
    fn revise(&self, revision: Revision) -> Result<Outcome> {
        let (&Update { hashing, to, .. }, flow, last) =
            (self.update, self.flow, &self.store.manifest);
        let (tables, mut observer) =
            (Tables { ctx: flow.ctx, to }, Observer::new(flow, &hashing.criterion));
        let undoes =
            matches!(revision, Revision::Rollback(to) if to.manifest.generation < last.generation);
        self.recover(|writer| writer.recover(last, to.directory(), None, undoes), &mut observer)?;
        tables.clear()?;
        failpoint("cleared");
        let (mut changes, mut newer) = (Changes::default(), None);
        if last.is_legacy() || !matches!(revision, Revision::Migrate) || self.changes_history() {
            let mut feed = self.kind().has_clusters().then(|| NewFeed::new(self)).transpose()?;
            let (mut manifest, extent) = match revision {
                Revision::Rollback(earlier) => {
                    changes =
                        self.difference(earlier, feed.as_mut().filter(|feed| feed.is_wanted()))?;
                    let mut manifest = self.successor(last, changes);
                    manifest.restore(&earlier.manifest);
                    (manifest, None)
                }
                Revision::Compact => (self.successor(last, changes), Some(Extent::All)),
                Revision::Migrate if last.is_legacy() => {
                    (self.successor(&last.clone().migrated(), changes), Some(Extent::Rewrite))
                }
                Revision::Migrate => (self.successor(last, changes), None),
            };
            (manifest.feed, manifest.last_run) = (feed.map_or(Ok(None), NewFeed::write)?, None);
            self.commit(newer.insert(self.prepare(manifest, extent)?))?;
        }
        observer.summary.feed = self.deliver_feed(tables, newer.as_ref(), &mut changes)?;
        summarise(&newer.as_ref().unwrap_or(self.store).manifest, changes, &mut observer.summary);
        observer.finish(tables)
    }

    /// Calls `see_to` on the first worker, to recover from a `dedup` that died after its commit.
    /// Every worker returns the outcome.
    pub(super) fn recover(
        &self,
        see_to: impl FnOnce(&Writer) -> Result<Recovery>,
        observer: &mut Observer,
    ) -> Result<Recovery> {
        let writer = self.writer().filter(|_| self.kind() == Kind::Dedup);
        let recovery =
            self.flow.gather(&writer.map_or(Ok(Recovery::Needless), see_to)?)?.swap_remove(0);
        if let Recovery::Finished(directory) = &recovery {
            observer.warn(format!(
                "the last run died after its commit; its result in {} is now finished",
                directory.display()
            ));
        }
        Ok(recovery)
    }

    /// Counts the records that a rollback to `earlier` adds, changes and deletes, and adds the
    /// changed pairs and clusters to `feed`.
    fn difference(&self, earlier: &Snapshot, feed: Option<&mut NewFeed>) -> Result<Changes> {
        let (changes, own_records) = self.compare_names(earlier)?;
        let Some(feed) = feed else { return Ok(changes) };
        let (flow, sides) = (self.flow, [*self, Updater { store: earlier, ..*self }]);
        flow.begin("clusters");
        let changed = flow.sort(|nodes| {
            own_records.iter().try_for_each(|records| {
                records.read().each_head(|Departure { node, .. }| nodes.push(Node { node }, ()))
            })
        })?;
        let (names, ids, gone) = (flow.no_rows(), flow.no_rows(), flow.no_rows());
        let mut nodes = NodeChanges {
            names,
            ids,
            departures: flow.no_rows(),
            gone,
            resized: changed.into_rows()?,
        };
        // The clusters with a changed node, in either generation, cover every node whose cluster
        // changes: any other cluster that differs lies within one of them.
        let members = [
            sides[0].former_members(&flow.no_rows(), &nodes)?,
            sides[1].former_members(&flow.no_rows(), &nodes)?,
        ];
        let touched = flow.sort(|all| {
            members.iter().try_for_each(|members| {
                members.read().each_head(|row| all.push(Node { node: row.node }, ()))
            })
        })?;
        let touched = touched.into_rows()?;
        for ((side, records), diff) in sides.iter().zip(own_records).zip([-1, 1]) {
            nodes.departures = records;
            let labels = side.stored_labels(&touched)?;
            let [holders, _] = side.holders([&labels, &flow.no_rows()], &nodes)?;
            if self.kind() == Kind::Pairs {
                let edges = side.stored_edges(&nodes.resized, &flow.no_rows())?;
                feed.change_pairs(&holders, [&edges, &flow.no_rows()], diff)?;
            }
            feed.change_clusters(&holders.members()?, &labels, diff, |_, _| Ok(()))?;
        }
        Ok(changes)
    }

    /// Counts the records that a rollback to `earlier` adds, changes and deletes. Also returns the
    /// records that only the current generation has, and those that only `earlier` has.
    fn compare_names(&self, earlier: &Snapshot) -> Result<(Changes, [Rows<Departure>; 2])> {
        let flow = self.flow;
        flow.begin("compare");
        let mut readers = [self.store, earlier].map(|side| side.read(Table::Names));
        readers
            .iter_mut()
            .try_for_each(|names| names.seek(self.store.own_keys(Table::Names, &flow)))?;
        let next = |names: &mut TableReader| -> Result<_> {
            Ok(names.next()?.map(|(key, sub, name)| ((key, sub), Name::decode(name))))
        };
        let mut rows = [next(&mut readers[0])?, next(&mut readers[1])?];
        let (mut own, mut counts) = ([(); 2].map(|()| Exchange::new(flow)), [0; 3]);
        for step in 0u64.. {
            let Some(id) = rows.iter().flatten().map(|&(id, _)| id).min() else { break };
            let names = rows.map(|row| row.filter(|row| row.0 == id).map(|(_, name)| name));
            match names {
                [None, _] => counts[0] += 1,
                [Some(now), Some(then)] => {
                    counts[1] += u64::from(now.fingerprint != then.fingerprint)
                }
                [_, None] => counts[2] += 1,
            }
            for (side, name) in names.iter().enumerate() {
                let Some(Name { node, copy, fingerprint, .. }) = *name else { continue };
                if names[0] != names[1] {
                    own[side].push(Departure { node: NodeId(node), copy, fingerprint }, ())?;
                }
                rows[side] = next(&mut readers[side])?;
            }
            if step % (1 << 14) == 0 {
                flow.tick()?;
            }
        }
        let [now, then] = own;
        let own = [now.finish()?.into_rows()?, then.finish()?.into_rows()?];
        flow.all_reduce(&mut counts, u64::saturating_add)?;
        let [added, changed, deleted] = counts;
        let unchanged = earlier.manifest.records() - added - changed;
        Ok((Changes { added, changed, deleted, unchanged, ..Changes::default() }, own))
    }

    fn stored_labels(&self, nodes: &Rows<Node>) -> Result<Rows<Label>> {
        let mut stored = self.store.read_for(Table::Labels, nodes);
        nodes.read().map(|Node { node }, (), labels| {
            stored
                .first(node.0)?
                .map_or(Ok(()), |(label, _)| labels.push(Label { node, label: NodeId(label) }, ()))
        })
    }
}
