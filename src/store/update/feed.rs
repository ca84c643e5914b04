//! The change feed. It is committed with its generation, and delivered from the store afterwards.

use twox_hash::XxHash3_64;

use super::Night;
use super::segment::NewSegment;
use crate::dataflow::Shuffle;
use crate::dataflow::results::Tables;
use crate::error::Result;
use crate::output::{self, Cell};
use crate::spill::{Packer, Recorder, Unpacker, row};
use crate::store::files::{Segment, Table};
use crate::store::{Snapshot, own_shards};

row! {
    /// The tail is two ids, a score if it is a pair, and +1 or −1. `key` is a hash of the first id.
    struct Change { key, table } + Ordered;
}

const FEEDS: [(Table, output::Table); 2] = [
    (Table::PairChanges, output::Table::PairChanges),
    (Table::ClusterChanges, output::Table::ClusterChanges),
];

/// Rows as they were before tonight, to be taken away, and as they are now. Most cancel.
pub struct Changes<'a> {
    night: &'a Night<'a>,
    rows: Option<Shuffle<'a, Change>>,
    fields: Packer,
}

impl<'a> Changes<'a> {
    /// Starts from the store's last feed if that `is_owed`.
    pub(super) fn new(night: &'a Night<'a>, is_wanted: bool, is_owed: bool) -> Result<Self> {
        let mut rows = is_wanted.then(|| night.crew.shuffle());
        for (table, _) in FEEDS.into_iter().filter(|_| is_owed) {
            let mut stored = night.store.read(table);
            for shard in own_shards(night.crew) {
                stored.seek(shard)?;
                while let Some(((key, _, tail), rows)) = stored.next()?.zip(rows.as_mut()) {
                    rows.scatter(Change { key, table: table as u64 }, tail)?;
                }
            }
        }
        Ok(Self { night, rows, fields: Packer::default() })
    }

    pub fn is_wanted(&self) -> bool {
        self.rows.is_some()
    }

    pub fn pair(&mut self, a: &str, b: &str, score: f64, diff: i64) -> Result<()> {
        self.fields.start().text(a).text(b).word(score.to_bits());
        self.push(Table::PairChanges, a, diff)
    }

    pub fn membership(&mut self, id: &str, cluster: &str, diff: i64) -> Result<()> {
        self.fields.start().text(id).text(cluster);
        self.push(Table::ClusterChanges, id, diff)
    }

    fn push(&mut self, table: Table, first: &str, diff: i64) -> Result<()> {
        let change = Change { key: XxHash3_64::oneshot(first.as_bytes()), table: table as u64 };
        self.rows
            .as_mut()
            .map_or(Ok(()), |rows| rows.scatter(change, self.fields.word(diff as u64)))
    }

    pub fn write(mut self) -> Result<Segment> {
        self.night.crew.begin("feed");
        let mut segment = NewSegment::new(self.night);
        let mut rows = self.rows.map(Shuffle::finish).transpose()?;
        let (mut current, mut row, mut sum, mut sub) = (None::<Change>, Vec::new(), 0i64, 0);
        loop {
            let next = rows
                .as_mut()
                .map_or(Ok(None), |rows| rows.next())?
                .map(|(change, tail)| (change, tail.split_at(tail.len() - 8)));
            if next.map(|(change, (row, _))| (change, row))
                != current.map(|change| (change, &row[..]))
            {
                if let Some(Change { key, table }) = current.filter(|_| sum != 0) {
                    segment.put(
                        Table::ALL[table as usize],
                        key,
                        sub,
                        self.fields.start().bytes(&row).word(sum as u64),
                    )?;
                    sub += 1;
                }
                sub *= u64::from(next.map(|(change, _)| change) == current);
                sum = 0;
            }
            let Some((change, (fields, diff))) = next else { break };
            fields.clone_into(&mut row);
            (current, sum) = (Some(change), sum + Unpacker(diff).word() as i64);
        }
        drop(rows);
        segment.write("feed", &Recorder::new(&self.night.crew.space).finish())
    }
}

/// Writes both tables, empty ones without a store, and gives their rows.
pub fn deliver(tables: &Tables, store: Option<&Snapshot>) -> Result<[u64; 2]> {
    tables.crew.begin("feed");
    let (mut counts, mut first, mut second) = ([0; 2], Vec::new(), Vec::new());
    for ((stored, shown), count) in FEEDS.into_iter().zip(&mut counts) {
        let (mut table, mut rows) = (tables.open(shown), store.map(|store| store.read(stored)));
        for shard in own_shards(tables.crew) {
            let Some(rows) = &mut rows else { break };
            rows.seek(shard)?;
            while let Some((_, _, value)) = rows.next()? {
                let mut fields = Unpacker(value);
                let (a, b) =
                    (Cell::Text(fields.text(&mut first)), Cell::Text(fields.text(&mut second)));
                match stored {
                    Table::PairChanges => table.row(&[
                        a,
                        b,
                        Cell::Number(f64::from_bits(fields.word())),
                        Cell::Integer(fields.word() as i64),
                    ])?,
                    _ => table.row(&[a, b, Cell::Integer(fields.word() as i64)])?,
                }
            }
        }
        *count = tables.crew.sum(table.finish()?)?;
    }
    Ok(counts)
}
