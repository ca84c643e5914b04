//! Gathers the rows that an update adds or deletes, and writes them as one new segment (a set of
//! sorted files) for each of the store's tables.

mod layout;

use bytemuck::cast_slice;
use layout::{Layout, TableBytes};

use super::Updater;
use super::buckets::SignedKey;
use crate::error::{Error, Result};
use crate::exec::rows::{
    Bag, Bytes, Dataflow, Flag, Key, Partition, Rows, Slot, Stream, Words, field, row,
};
use crate::pipeline::rows::{Item, NodeId, StoreKey};
use crate::pipeline::search::Sketches;
use crate::store::Manifest;
use crate::store::files::{Part, PartBuilder, Segment, Table};

field! {
    /// A band key, owned by the worker that writes the part file that will hold it.
    struct PartKey;
}

impl Key for PartKey {
    #[inline]
    fn owner(self, flow: Dataflow) -> usize {
        flow.partition.owner(self.0)
    }
}

row! {
    /// A new row for one of the store's tables: its key, subkey and value.
    pub struct TableRow { key: StoreKey, sub: u64 } with Bytes;
    struct Unplaced { table: u64, key: u64, sub: u64, deletes: Flag } with Bytes;
    /// A row sent to the worker that writes its part file. `place` encodes that worker, the part
    /// and the table, so that rows sort in file order.
    struct Put { place: Slot, key: u64, sub: u64, deletes: Flag } with Bytes;
    /// A row of the `Bands` table. It is inserted if the node is new, and deleted otherwise.
    struct Banded { key: PartKey, node: NodeId } as Set;
    struct Signature { key: PartKey, node: NodeId } with Words;
}

/// The approximate size of a row in a store's file, excluding its value.
const ROW_BYTES: u64 = 10;

pub struct NewSegment<'a> {
    updater: &'a Updater<'a>,
    puts: Bag<Unplaced>,
    in_order: Vec<(Table, InOrder)>,
    sketches: Vec<Sketches>,
    signed: Bag<SignedKey>,
    bytes: [TableBytes; Table::ALL.len()],
}

/// Rows that are already sorted, and already on the workers that own their keys.
enum InOrder {
    Rows(Stream<TableRow>),
    Items(Stream<Item>),
}

/// All the rows that one worker writes to its part files.
struct PartRows {
    banded: Stream<Banded>,
    signatures: Stream<Signature>,
    in_order: Vec<(Table, InOrder)>,
    puts: Stream<Put>,
}

impl<'a> NewSegment<'a> {
    pub(super) fn new(updater: &'a Updater<'a>) -> Self {
        let (puts, signed) = (Bag::new(&updater.flow.pool), Bag::new(&updater.flow.pool));
        let (in_order, sketches, bytes) = Default::default();
        Self { updater, puts, in_order, sketches, signed, bytes }
    }

    pub fn put(&mut self, table: Table, key: u64, sub: u64, value: &[u8]) -> Result<()> {
        self.push(table, Unplaced { table: table as u64, key, sub, deletes: false.into() }, value)
    }

    pub fn delete(&mut self, table: Table, key: u64, sub: u64) -> Result<()> {
        self.change(table, key, sub, -1)
    }

    /// Inserts a row without a value, or deletes it if `diff` is negative. An insertion and a
    /// deletion of the same row cancel out.
    pub fn change(&mut self, table: Table, key: u64, sub: u64, diff: i64) -> Result<()> {
        self.push(
            table,
            Unplaced { table: table as u64, key, sub, deletes: (diff < 0).into() },
            &[],
        )
    }

    fn push(&mut self, table: Table, row: Unplaced, value: &[u8]) -> Result<()> {
        let is_stored = table.is_keyed_by_node() && !self.updater.is_new(NodeId(row.key));
        self.bytes[table as usize][usize::from(!is_stored)] += ROW_BYTES + value.len() as u64;
        self.puts.push(row, value)
    }

    /// Adds rows that are already sorted and on the workers that own their keys. The keys must be
    /// hashes or new nodes. Call this at most once for each table.
    pub fn put_all(&mut self, table: Table, rows: &Rows<TableRow>) {
        self.put_in_order(table, rows.bytes(), InOrder::Rows(rows.read()));
    }

    pub fn put_items(&mut self, items: Rows<Item>) {
        self.put_in_order(Table::Items, items.bytes(), InOrder::Items(items.read()));
    }

    fn put_in_order(&mut self, table: Table, bytes: u64, rows: InOrder) {
        self.bytes[table as usize][1] += bytes;
        self.in_order.push((table, rows));
        self.in_order.sort_by_key(|&(table, _)| table);
    }

    /// Inserts the band keys of the new nodes in `sketches`, and deletes those of the stored nodes
    /// in it. `signed` holds the signatures to store with some of the keys.
    pub fn put_bands(&mut self, sketches: Vec<Sketches>, signed: Bag<SignedKey>) {
        let keys: usize = sketches.iter().map(|sketches| sketches.len() * sketches.bands()).sum();
        self.bytes[Table::Bands as usize][1] += ROW_BYTES * keys as u64 + signed.bytes() / 2;
        (self.sketches, self.signed) = (sketches, signed);
    }

    /// Writes the rows, and adds their segments to the manifest.
    pub fn write(self, manifest: &mut Manifest) -> Result<()> {
        let stacks = Vec::from_iter(manifest.stacks.iter().map(|stack| stack.table));
        let new_nodes = manifest.numbering().total - self.updater.numbering.total;
        for (stack, segment) in
            manifest.stacks.iter_mut().zip(self.write_as(&stacks, "new", new_nodes)?)
        {
            stack.segments.extend((!segment.lists.is_empty()).then_some(segment));
        }
        Ok(())
    }

    /// Writes rows of the change feed's tables, which all share the one returned segment.
    pub fn write_feed(self) -> Result<Segment> {
        Ok(self.write_as(&[None], "feed", 0)?.swap_remove(0))
    }

    /// Writes the rows, and returns a segment for each entry of `stacks`: a table, or `None` for
    /// all tables together. In the latter case the files are named after `kind`.
    fn write_as(
        mut self,
        stacks: &[Option<Table>],
        kind: &str,
        new_nodes: u64,
    ) -> Result<Vec<Segment>> {
        let updater @ Updater { flow, files, .. } = self.updater;
        flow.begin("write");
        flow.all_reduce(self.bytes.as_flattened_mut(), u64::saturating_add)?;
        let layouts = updater.layouts(stacks, &self.bytes, new_nodes);
        let (mut rows, mut lists) = (self.send(&layouts)?, Vec::new());
        for (stack, layout) in layouts.iter().enumerate() {
            let kind = layout.table.map_or(kind.into(), Table::name);
            let own = Vec::from_iter(layout.parts_of(flow.index));
            for adjacent in own.chunk_by(|part, next| part + 1 == *next) {
                let write = |&part| rows.write(updater, layout, part, files.part(&kind, part)?);
                let parts = adjacent
                    .iter()
                    .map(write)
                    .filter_map(Result::transpose)
                    .collect::<Result<_>>()?;
                lists.extend(files.list(parts)?.into_iter().map(|list| (stack, list)));
            }
        }
        let mut lists = updater.share_written(lists)?;
        lists.sort_by_key(|(_, list)| list.first);
        let of =
            |stack| lists.iter().filter(move |list| list.0 == stack).map(|list| list.1.clone());
        Ok((0..stacks.len()).map(|stack| Segment::of(of(stack))).collect())
    }

    /// Sends each row to the worker that writes the part file for its key.
    fn send(self, layouts: &[Layout]) -> Result<PartRows> {
        let Self {
            updater: Updater { flow, .. },
            puts: unplaced,
            mut in_order,
            sketches,
            signed,
            ..
        } = self;
        let layout_of = |table| {
            let layout = layouts.iter().find(|layout| layout.holds(table));
            layout.ok_or_else(|| Error::internal("a table has no segment"))
        };
        let to_writers = Dataflow { partition: layout_of(Table::Bands)?, ..*flow };
        let signatures = to_writers.exchange(|signatures| {
            signed.each(|row, words| {
                signatures.push(Signature { key: PartKey(row.key.0), node: row.node }, words)
            })
        })?;
        drop(signed);
        let banded = to_writers.exchange(|banded| {
            sketches.into_iter().try_for_each(|sketches| {
                (0..sketches.bands()).try_for_each(|band| {
                    sketches.each(band..band + 1, |node, key| {
                        banded.push(Banded { key: PartKey(key), node }, ())
                    })
                })
            })
        })?;
        let puts = flow.exchange(|puts| {
            let mut send = |table, key, sub, deletes, value: &[u8]| {
                let layout = layout_of(table)?;
                puts.push(
                    Put {
                        place: layout.place(layout.part_of(key), table as u8),
                        key,
                        sub,
                        deletes,
                    },
                    value,
                )
            };
            // A part file is written by the owner of its first key, so only a worker's leading rows
            // can belong to another worker's file.
            for (table, rows) in &mut in_order {
                let layout = layout_of(*table)?;
                let is_foreign = |key| layout.owner(key) != flow.index;
                rows.each_while(is_foreign, |key, sub, value| {
                    send(*table, key, sub, false.into(), value)
                })?;
            }
            unplaced.each(|Unplaced { table, key, sub, deletes }, value| {
                send(Table::ALL[table as usize], key, sub, deletes, value)
            })
        })?;
        Ok(PartRows { banded, signatures, in_order, puts })
    }
}

impl InOrder {
    /// Calls `each` with each row's key, subkey and value, until `is_due` rejects a key.
    #[inline]
    fn each_while(
        &mut self,
        is_due: impl Fn(u64) -> bool,
        mut each: impl FnMut(u64, u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Rows(rows) => rows
                .each_while(|row| is_due(row.key.0), |row, value| each(row.key.0, row.sub, value)),
            Self::Items(items) => items.each_while(
                |item| is_due(item.node.0),
                |item, words| each(item.node.0, 0, cast_slice(words)),
            ),
        }
    }
}

impl PartRows {
    fn write(
        &mut self,
        updater: &Updater,
        layout: &Layout,
        part: usize,
        mut builder: PartBuilder,
    ) -> Result<Option<Part>> {
        let (Self { banded, signatures, in_order, puts }, last) = (self, *layout.keys(part).end());
        banded.each_while(
            |row| row.key.0 <= last && layout.holds(Table::Bands),
            |Banded { key, node }, ()| {
                let signature = signatures.seek(Signature { key, node })?.unwrap_or_default();
                builder.push(
                    Table::Bands,
                    key.0,
                    node.0,
                    updater.is_new(node).then_some(cast_slice(signature)),
                )
            },
        )?;
        for &mut (table, ref mut rows) in
            in_order.iter_mut().filter(|(table, _)| layout.holds(*table))
        {
            rows.each_while(
                |key| key <= last,
                |key, sub, value| {
                    write_puts(puts, (layout.place(part, table as u8), key, sub), &mut builder)?;
                    builder.push(table, key, sub, Some(value))
                },
            )?;
        }
        write_puts(puts, (layout.place(part, u8::MAX), 0, 0), &mut builder)?;
        updater.flow.tick()?;
        builder.finish(layout.keys(part))
    }
}

/// Writes the rows of `puts` that sort before `before`: a part and table, a key and a subkey.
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
