//! Gathers the rows that an update writes, and makes a segment of them.

use super::Night;
use crate::dataflow::rows::{Item, SHARDS};
use crate::dataflow::search::Sketches;
use crate::error::Result;
use crate::spill::{Recorder, Rows, Sorted, row};
use crate::store::files::{
    Part, PartBuilder, Segment, Table, merge_part, part_of, parts_for, segments_to_merge,
};
use crate::store::{Manifest, Snapshot};

row! {
    /// `place` is the part, once that is known, and then the table.
    struct Put { place, key, sub, deletes } + Payload;
    /// It is a deletion unless the node is new.
    struct Banded { key, node };
}

pub struct NewSegment<'a> {
    night: &'a Night<'a>,
    puts: Recorder<Put>,
    /// The keys of the nodes that come and go, in the store's bands and then in each rung's.
    pub sketches: Vec<Sketches>,
}

impl<'a> NewSegment<'a> {
    pub(super) fn new(night: &'a Night<'a>) -> Self {
        let (space, bandings) = (&night.crew.space, night.store.manifest.settings.bandings());
        Self {
            night,
            puts: Recorder::new(space),
            sketches: bandings.map(|banding| Sketches::new(space, banding.bands)).collect(),
        }
    }

    pub fn put(&mut self, table: Table, key: u64, sub: u64, value: &[u8]) -> Result<()> {
        self.puts.push(Put { place: table as u64, key, sub, deletes: 0 }, value)
    }

    pub fn delete(&mut self, table: Table, key: u64, sub: u64) -> Result<()> {
        self.change(table, key, sub, -1)
    }

    /// Puts or deletes a row without a value. One that is both put and deleted stays as it is.
    pub fn change(&mut self, table: Table, key: u64, sub: u64, diff: i64) -> Result<()> {
        self.puts.push(Put { place: table as u64, key, sub, deletes: u64::from(diff < 0) }, &[])
    }

    pub fn write(self, kind: &str, items: &Rows<Item>) -> Result<Segment> {
        let (night, crew, puts) = (self.night, self.night.crew, self.puts.finish());
        crew.begin("write");
        let keys: usize =
            self.sketches.iter().map(|sketches| sketches.len() * sketches.bands()).sum();
        let parts = parts_for(crew.sum(puts.bytes() + items.bytes() + 10 * keys as u64)?);

        let mut banded = crew.shuffle();
        for sketches in self.sketches {
            for band in 0..sketches.bands() {
                sketches.each(band..band + 1, |node, key| {
                    banded.send(part_of(key, parts) % crew.peers, Banded { key, node }, &[])
                })?;
            }
        }
        let (mut placed, mut unplaced) = (crew.shuffle(), puts.read());
        while let Some((put, value)) = unplaced.next()? {
            let part = part_of(put.key, parts);
            placed.send(
                part % crew.peers,
                Put { place: (part as u64) << 8 | put.place, ..put },
                value,
            )?;
        }
        drop((unplaced, puts));
        let mut items = night.at_writers(items, parts)?.read();
        let (mut banded, mut placed) = (banded.finish()?, placed.finish()?);
        night.each_part(parts, |part| {
            let mut builder = PartBuilder::create(
                &night.store.path,
                night.store.manifest.generation + 1,
                kind,
                part,
            )?;
            while let Some((Banded { key, node }, _)) =
                banded.next_if(|banded| part_of(banded.key, parts) == part)?
            {
                builder.push(Table::Bands, key, node, night.is_new(node).then_some(&[]))?;
            }
            let place = |table: Table| (part as u64) << 8 | table as u64;
            while let Some((Item { node, .. }, item)) =
                items.next_if(|item| part_of(item.node, parts) == part)?
            {
                write_puts(&mut placed, (place(Table::Items), node), &mut builder)?;
                builder.push(Table::Items, node, 0, Some(item))?;
            }
            write_puts(&mut placed, (place(Table::ClusterChanges) + 1, 0), &mut builder)?;
            builder.finish()
        })
    }
}

/// Writes the rows that come `before` this place and key.
fn write_puts(puts: &mut Sorted<Put>, before: (u64, u64), builder: &mut PartBuilder) -> Result<()> {
    while let Some((put @ Put { place, key, sub, deletes }, value)) =
        puts.next_if(|put| (put.place, put.key) < before)?
    {
        let table = Table::ALL[place as u8 as usize];
        if !value.is_empty() {
            builder.push(table, key, sub, Some(value))?;
        } else if puts.next_if(|next| *next == Put { deletes: 1, ..put })?.is_none() {
            builder.push(table, key, sub, (deletes == 0).then_some(&[]))?;
        }
    }
    Ok(())
}

impl Night<'_> {
    /// Where each shard is a part, its home is also its writer, and the bulk of a store need not move.
    fn at_writers(&self, items: &Rows<Item>, parts: usize) -> Result<Rows<Item>> {
        if parts == SHARDS {
            return Ok(items.clone());
        }
        let (mut items, mut moved) = (items.read(), self.crew.shuffle());
        while let Some((item, tail)) = items.next()? {
            moved.send(part_of(item.node, parts) % self.crew.peers, item, tail)?;
        }
        moved.finish()?.into_rows()
    }

    /// Has the workers write the parts of a segment in turn.
    fn each_part(&self, parts: usize, write: impl FnMut(usize) -> Result<Part>) -> Result<Segment> {
        let own = (self.crew.index..parts)
            .step_by(self.crew.peers)
            .map(write)
            .collect::<Result<Vec<_>>>()?;
        let mut parts = self.crew.gather(&own)?.concat();
        parts.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(Segment { parts })
    }

    pub(super) fn compact(&self, manifest: &mut Manifest) -> Result<()> {
        let count @ 1.. = segments_to_merge(&manifest.segments) else { return Ok(()) };
        self.crew.begin("merge");
        let segments = manifest.segments.split_off(manifest.segments.len() - count);
        let parts = parts_for(segments.iter().map(Segment::bytes).sum());
        let newest =
            Snapshot::of(&self.store.path, Manifest { segments, feed: None, ..manifest.clone() })?;
        let keeps_deletions = !manifest.segments.is_empty();
        let merged = self.each_part(parts, |part| {
            merge_part(&newest, (part, parts), keeps_deletions, || self.crew.tick())
        })?;
        manifest.segments.push(merged);
        Ok(())
    }
}
