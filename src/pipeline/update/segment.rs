//! Gathers the rows that an update writes, and makes a segment of them.

use super::Updater;
use crate::error::Result;
use crate::exec::spill::{Cursor, RowWriter, Rows, Sorted, row};
use crate::pipeline::search::Sketches;
use crate::store::SHARDS;
use crate::store::files::{Part, PartBuilder, Segment, Table, part_of, parts_for};

row! {
    /// A new row of some table, with its value.
    pub struct TableRow { key, sub } + Payload;
    /// `place` is the part, once that is known, and then the table.
    struct Put { place, key, sub, deletes } + Payload;
    /// It is a deletion unless the node is new.
    struct Banded { key, node };
}

/// About what a band key takes in a part.
const KEY_BYTES: u64 = 10;

impl TableRow {
    pub fn of_node(node: u64) -> Self {
        Self { key: node, sub: 0 }
    }
}

pub struct NewSegment<'a> {
    updater: &'a Updater<'a>,
    puts: RowWriter<Put>,
    in_order: Vec<(Table, Rows<TableRow>)>,
}

fn place(part: usize, table: Table) -> u64 {
    (part as u64) << 8 | table as u64
}

impl<'a> NewSegment<'a> {
    pub(super) fn new(updater: &'a Updater<'a>) -> Self {
        Self { updater, puts: RowWriter::new(&updater.ctx.pool), in_order: Vec::new() }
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

    /// Puts rows that are in order, and at the owners of their keys. Once for each table.
    pub fn put_all(&mut self, table: Table, entries: Rows<TableRow>) {
        self.in_order.push((table, entries));
        self.in_order.sort_by_key(|&(table, _)| table);
    }

    /// `sketches` are of the nodes that come and go.
    pub fn write(self, kind: &str, sketches: Vec<Sketches>) -> Result<Segment> {
        let (updater, ctx, puts) = (self.updater, self.updater.ctx, self.puts.finish());
        ctx.begin("write");
        let keys: usize = sketches.iter().map(|sketches| sketches.len() * sketches.bands()).sum();
        let bytes: u64 = self.in_order.iter().map(|(_, entries)| entries.bytes()).sum();
        let parts = parts_for(ctx.sum(bytes + puts.bytes() + KEY_BYTES * keys as u64)?);

        let mut in_order: Vec<_> =
            self.in_order.into_iter().map(|(table, entries)| (table, entries.read())).collect();
        // Where each shard is a part, its owner writes it, and the bulk of a store need not move.
        let moving = if parts == SHARDS { Vec::new() } else { std::mem::take(&mut in_order) };
        let mut banded = updater.bands_at_writers(sketches, parts)?;
        let mut puts = updater.puts_at_writers(puts, moving, parts)?;

        updater.each_part(parts, |part| {
            let generation = updater.store.manifest.generation + 1;
            let mut builder = PartBuilder::create(&updater.store.path, generation, kind, part)?;
            let is_here = |key: u64| part_of(key, parts) == part;
            while let Some((Banded { key, node }, _)) =
                banded.next_if(|banded| is_here(banded.key))?
            {
                builder.push(Table::Bands, key, node, updater.is_new(node).then_some(&[]))?;
            }
            for (table, entries) in &mut in_order {
                while let Some((TableRow { key, sub }, value)) =
                    entries.next_if(|entry| is_here(entry.key))?
                {
                    write_puts(&mut puts, (place(part, *table), key, sub), &mut builder)?;
                    builder.push(*table, key, sub, Some(value))?;
                }
            }
            write_puts(&mut puts, (place(part + 1, Table::Bands), 0, 0), &mut builder)?;
            builder.finish()
        })
    }
}

/// Writes the rows that come `before` this place, key and subkey.
#[inline]
fn write_puts(
    puts: &mut Sorted<Put>,
    before: (u64, u64, u64),
    builder: &mut PartBuilder,
) -> Result<()> {
    while let Some((put @ Put { place, key, sub, deletes }, value)) =
        puts.next_if(|put| (put.place, put.key, put.sub) < before)?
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

impl Updater<'_> {
    fn bands_at_writers(&self, sketches: Vec<Sketches>, parts: usize) -> Result<Sorted<Banded>> {
        let writers: Vec<_> = (0..parts).map(|part| part % self.ctx.peers).collect();
        let mut banded = self.ctx.shuffle();
        for sketches in sketches {
            for band in 0..sketches.bands() {
                sketches.each(band..band + 1, |node, key| {
                    banded.send(writers[part_of(key, parts)], Banded { key, node }, &[])
                })?;
            }
        }
        banded.finish()
    }

    fn puts_at_writers(
        &self,
        puts: Rows<Put>,
        entries: Vec<(Table, Cursor<TableRow>)>,
        parts: usize,
    ) -> Result<Sorted<Put>> {
        let mut placed = self.ctx.shuffle();
        let mut send = |put: Put, value: &[u8]| {
            let part = part_of(put.key, parts);
            placed.send(
                part % self.ctx.peers,
                Put { place: (part as u64) << 8 | put.place, ..put },
                value,
            )
        };
        for (table, mut entries) in entries {
            while let Some((TableRow { key, sub }, value)) = entries.next()? {
                send(Put { place: table as u64, key, sub, deletes: 0 }, value)?;
            }
        }
        let mut unplaced = puts.read();
        while let Some((put, value)) = unplaced.next()? {
            send(put, value)?;
        }
        drop((unplaced, puts));
        placed.finish()
    }

    /// Has the workers write the parts of a segment in turn.
    pub(super) fn each_part(
        &self,
        parts: usize,
        write: impl FnMut(usize) -> Result<Part>,
    ) -> Result<Segment> {
        let own = (self.ctx.index..parts)
            .step_by(self.ctx.peers)
            .map(write)
            .collect::<Result<Vec<_>>>()?;
        let mut parts = self.ctx.gather(&own)?.concat();
        parts.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(Segment { parts })
    }
}
