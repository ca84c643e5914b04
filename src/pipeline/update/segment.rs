//! Gathers the rows that an update writes, and makes a segment of them.

use super::Updater;
use crate::error::Result;
use crate::exec::rows::{
    Bag, Bytes, Dataflow, Flag, Key, Partition, Rows, Slot, Stream, field, row,
};
use crate::pipeline::rows::{Item, NodeId, StoreKey};
use crate::pipeline::search::Sketches;
use crate::store::SHARDS;
use crate::store::files::{Part, PartBuilder, Segment, Table, part_of, parts_for};

field! {
    /// A band key, owned by the worker that writes its part.
    struct PartKey;
}

impl Key for PartKey {
    #[inline]
    fn owner(self, flow: Dataflow) -> usize {
        flow.partition.owner(self.0)
    }
}

row! {
    /// A new row of some table, with its value.
    pub struct TableRow { key: StoreKey, sub: u64 } with Bytes;
    struct Unplaced { table: u64, key: u64, sub: u64, deletes: Flag } with Bytes;
    /// `place` is the row's part and then its table, at the worker that writes that part.
    struct Put { place: Slot, key: u64, sub: u64, deletes: Flag } with Bytes;
    /// It is a deletion unless the node is new.
    struct Banded { key: PartKey, node: NodeId } as Set;
}

/// About what a band key takes in a part.
const KEY_BYTES: u64 = 10;

pub struct NewSegment<'a> {
    updater: &'a Updater<'a>,
    puts: Bag<Unplaced>,
    in_order: Vec<(Table, Rows<TableRow>)>,
}

/// Takes a table, a key, a subkey and a value.
type EachRow<'e> = dyn FnMut(Table, u64, u64, &[u8]) -> Result<()> + 'e;

/// So many parts, written by so many workers in turn.
struct Writers {
    parts: usize,
    workers: usize,
}

impl Partition for Writers {
    fn owner(&self, key: u64) -> usize {
        part_of(key, self.parts) % self.workers
    }
}

impl Writers {
    fn place(&self, part: usize, table: u64) -> Slot {
        Slot::new(part % self.workers, (part as u64) << 8 | table)
    }
}

impl<'a> NewSegment<'a> {
    pub(super) fn new(updater: &'a Updater<'a>) -> Self {
        Self { updater, puts: Bag::new(&updater.flow.pool), in_order: Vec::new() }
    }

    pub fn put(&mut self, table: Table, key: u64, sub: u64, value: &[u8]) -> Result<()> {
        self.puts.push(Unplaced { table: table as u64, key, sub, deletes: false.into() }, value)
    }

    pub fn delete(&mut self, table: Table, key: u64, sub: u64) -> Result<()> {
        self.change(table, key, sub, -1)
    }

    /// Puts or deletes a row without a value. One that is both put and deleted stays as it is.
    pub fn change(&mut self, table: Table, key: u64, sub: u64, diff: i64) -> Result<()> {
        self.puts.push(Unplaced { table: table as u64, key, sub, deletes: (diff < 0).into() }, &[])
    }

    /// Puts rows that are in order, and at the owners of their keys. Once for each table.
    pub fn put_all(&mut self, table: Table, entries: Rows<TableRow>) {
        self.in_order.push((table, entries));
        self.in_order.sort_by_key(|&(table, _)| table);
    }

    /// Also writes the `items` of the new nodes, and the `sketches` of the nodes that come and go.
    pub fn write(
        mut self,
        kind: &str,
        items: Rows<Item>,
        sketches: Vec<Sketches>,
    ) -> Result<Segment> {
        let (updater, flow) = (self.updater, self.updater.flow);
        flow.begin("write");
        self.put_all(Table::Items, flow.no_rows());
        let keys: usize = sketches.iter().map(|sketches| sketches.len() * sketches.bands()).sum();
        let bytes: u64 = self.in_order.iter().map(|(_, entries)| entries.bytes()).sum();
        let parts = parts_for(
            flow.sum(bytes + items.bytes() + self.puts.bytes() + KEY_BYTES * keys as u64)?,
        );
        let writers = Writers { parts, workers: flow.peers };
        let mut banded = Dataflow { partition: &writers, ..flow }.exchange(|banded| {
            sketches.into_iter().try_for_each(|sketches| {
                (0..sketches.bands()).try_for_each(|band| {
                    sketches.each(band..band + 1, |node, key| {
                        banded.push(Banded { key: PartKey(key), node }, ())
                    })
                })
            })
        })?;

        let mut items = items.read();
        let mut in_order = Vec::from_iter(
            self.in_order.into_iter().map(|(table, entries)| (table, entries.read())),
        );
        // Shows the rows that are in order, table by table, as far as their keys are `due`.
        let mut each_in_order = |is_due: &dyn Fn(u64) -> bool, each: &mut EachRow| {
            in_order.iter_mut().try_for_each(|(table, entries)| match table {
                Table::Items => items.each_while(
                    |item| is_due(item.node.0),
                    |item, words| each(*table, item.node.0, 0, bytemuck::cast_slice(words)),
                ),
                _ => entries.each_while(
                    |row| is_due(row.key.0),
                    |row, value| each(*table, row.key.0, row.sub, value),
                ),
            })
        };
        let mut puts = flow.exchange(|puts| {
            let mut send = |table, key, sub, deletes, value: &[u8]| {
                puts.push(
                    Put { place: writers.place(part_of(key, parts), table), key, sub, deletes },
                    value,
                )
            };
            // Where each shard is a part, its owner writes it, and the bulk of a store need not move.
            each_in_order(&|_| parts != SHARDS, &mut |table, key, sub, value| {
                send(table as u64, key, sub, false.into(), value)
            })?;
            let unplaced = self.puts;
            unplaced.each(|Unplaced { table, key, sub, deletes }, value| {
                send(table, key, sub, deletes, value)
            })
        })?;

        updater.each_part(parts, |part| {
            let generation = updater.store.manifest.generation + 1;
            let mut builder = PartBuilder::create(&updater.store.path, generation, kind, part)?;
            let is_here = |key: u64| part_of(key, parts) == part;
            banded.each_while(
                |row| is_here(row.key.0),
                |Banded { key, node }, ()| {
                    builder.push(Table::Bands, key.0, node.0, updater.is_new(node).then_some(&[]))
                },
            )?;
            each_in_order(&is_here, &mut |table, key, sub, value| {
                write_puts(&mut puts, (writers.place(part, table as u64), key, sub), &mut builder)?;
                builder.push(table, key, sub, Some(value))
            })?;
            write_puts(&mut puts, (writers.place(part, u8::MAX.into()), 0, 0), &mut builder)?;
            builder.finish()
        })
    }
}

/// Writes the rows that come `before` this place, key and subkey.
#[inline]
fn write_puts(
    puts: &mut Stream<Put>,
    before: (Slot, u64, u64),
    builder: &mut PartBuilder,
) -> Result<()> {
    while let Some((put @ Put { place, key, sub, deletes }, value)) =
        puts.next_if(|put| (put.place, put.key, put.sub) < before)?
    {
        let table = Table::ALL[place.number() as u8 as usize];
        if !value.is_empty() {
            builder.push(table, key, sub, Some(value))?;
        } else if puts.next_if(|next| next == Put { deletes: true.into(), ..put })?.is_none() {
            builder.push(table, key, sub, (!deletes.is_set()).then_some(&[]))?;
        }
    }
    Ok(())
}

impl Updater<'_> {
    /// Has the workers write the parts of a segment in turn.
    pub(super) fn each_part(
        &self,
        parts: usize,
        write: impl FnMut(usize) -> Result<Part>,
    ) -> Result<Segment> {
        let own = (self.flow.index..parts).step_by(self.flow.peers).map(write);
        let mut parts = self.flow.gather(&own.collect::<Result<Vec<_>>>()?)?.concat();
        parts.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(Segment { parts })
    }
}
