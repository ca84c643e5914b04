//! The change feed: the pairs and cluster memberships that an update adds or removes. It is
//! committed with its generation, and afterwards copied from the store to `--out` ("delivered").

use std::path::PathBuf;

use twox_hash::XxHash3_64;

use super::Updater;
use super::holders::Holders;
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::rows::{Bytes, Exchange, Packer, RowWriter, Rows, Stream, Unpacker, row};
use crate::io::output;
use crate::io::output::Cell;
use crate::pipeline::results::{Clusters, Tables};
use crate::pipeline::rows::{Edge, Label, Member, NodeId, RecordOrder, StoreKey};
use crate::pipeline::search::too_many_pairs;
use crate::store::files::Table;
use crate::store::manifest::Feed;
use crate::store::{Kind, Snapshot};

row! {
    /// A pair or cluster membership that is added or removed. The tail packs two ids, a score for a
    /// pair, and +1 (added) or −1 (removed). `key` is a hash of the first id.
    struct Change { key: StoreKey, feed: u64 } sorted_by Bytes;
}

const FEEDS: [(Table, output::ResultTable); 2] = [
    (Table::PairChanges, output::ResultTable::PairChanges),
    (Table::ClusterChanges, output::ResultTable::ClusterChanges),
];

const PAIRS: u64 = 0;
const MEMBERSHIPS: u64 = 1;

/// Builds an update's change feed. The affected pairs and cluster memberships are counted −1 as
/// they were before the update, and +1 as they are after it, so unchanged rows cancel.
pub struct NewFeed<'a> {
    updater: &'a Updater<'a>,
    /// The feed's output directory and its rows. `None` if no feed is to be written.
    wanted: Option<(PathBuf, Exchange<'a, Change>)>,
    fields: Packer,
}

impl<'a> NewFeed<'a> {
    /// Starts a change feed, which includes the store's last feed if that was never delivered. The
    /// undelivered feed's directory is used unless this update has its own `--out`.
    pub(super) fn new(updater: &'a Updater<'a>) -> Result<Self> {
        let owed = updater.store.manifest.feed.as_ref().filter(|_| updater.owes_feed);
        let out = updater.update.to.directory().map(|out| out.absolute());
        let directory = out.or(owed.map(|feed| feed.directory.clone()));
        let mut wanted = directory.map(|directory| (directory, Exchange::new(updater.flow)));
        if let Some((_, rows)) = wanted.as_mut().filter(|_| owed.is_some()) {
            for (feed, (table, _)) in (0..).zip(FEEDS) {
                updater.store.read(table).each_own(&updater.flow, |key, _, tail| {
                    rows.push(Change { key: StoreKey(key), feed }, tail)
                })?;
            }
        }
        Ok(Self { updater, wanted, fields: Packer::default() })
    }

    pub fn is_wanted(&self) -> bool {
        self.wanted.is_some()
    }

    /// Adds to the feed, with the sign `diff`, each pair that has an inserted or removed record
    /// among `holders`. Returns the number of such pairs on all workers.
    pub fn change_pairs(
        &mut self,
        holders: &Holders,
        edges: [&Rows<Edge>; 2],
        diff: i64,
    ) -> Result<u64> {
        let Updater { flow, update, .. } = self.updater;
        flow.begin("pairs");
        let count = holders.count_changed_pairs(edges)?;
        if !self.is_wanted() {
            return Ok(count);
        } else if count > update.max_pairs {
            return Err(too_many_pairs(count, update.max_pairs));
        }
        let same = update.hashing.criterion.score_at(0.0);
        holders.each_changed_pair(edges, same, |a, b, score| {
            self.fields.start().text(a).text(b).word(score.to_bits());
            self.push(PAIRS, a, diff)
        })?;
        Ok(count)
    }

    /// Adds to the feed, with the sign `diff`, every membership of each cluster of two or more
    /// records. Calls `each` with each of those members and its cluster's first node.
    pub fn change_clusters(
        &mut self,
        members: &Rows<Member>,
        labels: &Rows<Label>,
        diff: i64,
        mut each: impl FnMut(Member, NodeId) -> Result<()>,
    ) -> Result<Clusters> {
        let flow = self.updater.flow;
        let clusters =
            Clusters::new(flow, RecordOrder::ByName, members, (labels, &flow.no_rows()), false)?;
        clusters.each(|cluster, members| {
            if cluster.size == 1 {
                return Ok(());
            }
            members.each(|member, (_, name)| {
                each(Member { node: member.node, record: member.record }, cluster.first_node)?;
                self.fields.start().text(name.id).text(&cluster.name);
                self.push(MEMBERSHIPS, name.id, diff)
            })
        })?;
        Ok(clusters)
    }

    fn push(&mut self, feed: u64, first: &str, diff: i64) -> Result<()> {
        let Some((_, rows)) = &mut self.wanted else { return Ok(()) };
        let key = StoreKey(XxHash3_64::oneshot(first.as_bytes()));
        rows.push(Change { key, feed }, self.fields.word(diff as u64))
    }

    pub fn write(self) -> Result<Option<Feed>> {
        let Some((directory, rows)) = self.wanted else { return Ok(None) };
        let flow = self.updater.flow;
        flow.begin("feed");
        let mut tables = FEEDS.map(|(table, _)| (table, RowWriter::new(&flow.pool)));
        net(rows.finish()?, |feed, entry, value| tables[feed].1.push(entry, value))?;
        let mut segment = NewSegment::new(self.updater);
        for (table, entries) in tables {
            segment.put_all(table, &entries.finish());
        }
        Ok(Some(Feed { directory, segment: segment.write_feed()? }))
    }
}

/// Sums the +1 and −1 of equal rows. Calls `each` with every row whose sum is not zero, and with
/// the index of the row's table in [`FEEDS`].
fn net(
    mut rows: Stream<Change>,
    mut each: impl FnMut(usize, TableRow, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut fields = Packer::default();
    rows.each_group(|Change { key, .. }, rows| {
        for feed in [PAIRS, MEMBERSHIPS] {
            let (mut sum, mut sub) = (0, 0);
            let mut show = |fields: &mut Packer, sum: i64| {
                if sum != 0 {
                    each(feed as usize, TableRow { key, sub }, fields.word(sum as u64))?;
                    sub += 1;
                }
                Result::<_>::Ok(0)
            };
            rows.each_while(
                |row| row.feed == feed,
                |_, tail| {
                    let (values, diff) = tail.split_at(tail.len() - 8);
                    if sum == 0 || *values != *fields {
                        sum = show(&mut fields, sum)?;
                        fields.start().bytes(values);
                    }
                    sum += Unpacker(diff).word() as i64;
                    Ok(())
                },
            )?;
            show(&mut fields, sum)?;
        }
        Ok(())
    })
}

/// Writes the change feed of `store` to the result tables that a store of this `kind` has, or
/// writes empty tables if `store` is `None`. Returns the numbers of pair and cluster changes.
pub fn deliver(tables: Tables, kind: Kind, store: Option<&Snapshot>) -> Result<[u64; 2]> {
    tables.ctx.begin("feed");
    let (mut counts, mut first, mut second) = ([0; 2], Vec::new(), Vec::new());
    for ((stored, shown), count) in FEEDS.into_iter().zip(&mut counts) {
        if stored == Table::PairChanges && kind != Kind::Pairs {
            continue;
        }
        let mut table = tables.open(shown);
        store.iter().try_for_each(|store| {
            store.read(stored).each_own(tables.ctx, |_, _, value| {
                let mut fields = Unpacker(value);
                let (a, b) =
                    (Cell::Text(fields.text(&mut first)), Cell::Text(fields.text(&mut second)));
                if stored != Table::PairChanges {
                    return table.row(&[a, b, Cell::Integer(fields.word() as i64)]);
                }
                let score = Cell::Number(f64::from_bits(fields.word()));
                table.row(&[a, b, score, Cell::Integer(fields.word() as i64)])
            })
        })?;
        *count = tables.ctx.sum(table.finish()?)?;
    }
    Ok(counts)
}
