//! Gives each new record a node, and finds the nodes that lose their last record.
//!
//! Records with one fingerprint share a node, which holds their item, band keys and edges once. A
//! node is named after the number of the record that it was made for, and lasts as long as any
//! record has it. In a store that does not share nodes, every record keeps to its own.

use super::Updater;
use super::classify::{Arrival, Departure};
use super::items::Unsent;
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, Sorted, row};
use crate::pipeline::read::Input;
use crate::store::files::{Name, Table, word};

row! {
    pub struct Node { node };
    struct Fingerprinted { fingerprint, fingerprint_high, number };
    /// A new record that takes the node of another.
    struct Duplicate { number, node };
}

/// What an update does to the records of nodes. All but `names` lie at the nodes' owners.
pub struct NodeChanges {
    /// The new records, as rows of the names and of the ids.
    pub names: Rows<TableRow>,
    pub ids: Rows<TableRow>,
    pub departures: Rows<Departure>,
    /// Stored nodes that have no record left.
    pub gone: Rows<Node>,
    /// Stored nodes that gain or lose records, and stay.
    pub resized: Rows<Node>,
}

impl Updater<'_> {
    /// Also gives the records whose items have yet to be sent to their new nodes.
    pub(super) fn assign_nodes(
        &self,
        input: &Input,
        arrivals: Rows<Arrival>,
        departures: Rows<Departure>,
        segment: &mut NewSegment,
    ) -> Result<(NodeChanges, Sorted<Unsent>)> {
        let ctx = self.ctx;
        let (mut duplicates, mut arrivals) =
            (self.duplicates(&arrivals, segment)?, arrivals.read());
        let (mut names, mut ids, mut unsent) =
            (RowWriter::new(&ctx.pool), ctx.shuffle(), ctx.shuffle());
        while let Some((arrival @ Arrival { number, key, sub, record, .. }, id)) =
            arrivals.next()?
        {
            let duplicate = duplicates.next_if(|duplicate| duplicate.number == number)?;
            let node = duplicate.map_or(number, |(duplicate, _)| duplicate.node);
            let name = Name { node, copy: number ^ node, fingerprint: arrival.fingerprint };
            names.push(TableRow { key, sub }, name.encode(&mut [0; 3]))?;
            ids.send(self.partitioner.of(node), TableRow { key: node, sub: name.copy }, id)?;
            if node == number && arrival.is_unsent != 0 {
                unsent.send(input.assignment.owner(record), Unsent { record, key, sub }, &[])?;
            }
        }
        let (names, ids) = (names.finish(), ids.finish()?.into_rows()?);
        segment.put_all(Table::Names, names.clone());
        segment.put_all(Table::Ids, ids.clone());
        let [gone, resized] = self.gone_and_resized(&ids, &departures, segment)?;
        Ok((NodeChanges { names, ids, departures, gone, resized }, unsent.finish()?))
    }

    /// The arrivals whose fingerprint is stored, or is that of an arrival with a lower number.
    fn duplicates(
        &self,
        arrivals: &Rows<Arrival>,
        segment: &mut NewSegment,
    ) -> Result<Sorted<Duplicate>> {
        let (ctx, mut arrivals) = (self.ctx, arrivals.read());
        let (mut rows, mut duplicates) = (ctx.shuffle(), ctx.shuffle());
        while self.store.manifest.shares_nodes()
            && let Some((Arrival { number, fingerprint, fingerprint_high, .. }, _)) =
                arrivals.next_where(|arrival| arrival.fingerprint != 0)?
        {
            let row = Fingerprinted { fingerprint, fingerprint_high, number };
            rows.send(self.partitioner.of(fingerprint), row, &[])?;
        }
        let (mut rows, mut stored) = (rows.finish()?, self.store.read(Table::Fingerprints));
        // The nodes whose fingerprints begin alike, each with the rest of its own: nearly always
        // one.
        let (mut nodes, mut new) = (Vec::new(), RowWriter::new(&ctx.pool));
        while let Some(Fingerprinted { fingerprint: key, .. }) = rows.peek()? {
            stored.seek(key..=key)?;
            while let Some((_, node, high)) = stored.next()? {
                nodes.push((node, word(high)));
            }
            while let Some((Fingerprinted { fingerprint_high, number, .. }, _)) =
                rows.next_if(|row| row.fingerprint == key)?
            {
                match nodes.iter().find(|&&(_, high)| high == fingerprint_high) {
                    Some(&(node, _)) => duplicates.send(
                        self.partitioner.of(number),
                        Duplicate { number, node },
                        &[],
                    )?,
                    None => nodes.push((number, fingerprint_high)),
                }
            }
            nodes.sort_unstable();
            for (node, high) in nodes.drain(..).filter(|&(node, _)| self.is_new(node)) {
                new.push(TableRow { key, sub: node }, &high.to_le_bytes())?;
            }
        }
        segment.put_all(Table::Fingerprints, new.finish());
        duplicates.finish()
    }

    fn gone_and_resized(
        &self,
        new_ids: &Rows<TableRow>,
        departures: &Rows<Departure>,
        segment: &mut NewSegment,
    ) -> Result<[Rows<Node>; 2]> {
        let [mut gone, mut resized] = [(); 2].map(|()| RowWriter::new(&self.ctx.pool));
        let (mut new_ids, mut departures) = (new_ids.lookup(), departures.read());
        let (mut stored, mut gains) = (self.store.read(Table::Ids), new_ids.next_group()?);
        while let Some(node) = gains.into_iter().chain(departures.peek()?.map(|row| row.node)).min()
        {
            let (mut losses, mut fingerprint) = (0, 0);
            while let Some((departure, _)) = departures.next_if(|row| row.node == node)? {
                segment.delete(Table::Ids, node, departure.copy)?;
                (losses, fingerprint) = (losses + 1, departure.fingerprint);
            }
            if gains == Some(node) {
                gains = new_ids.next_group()?;
            } else if stored.count(node)? == losses {
                if fingerprint != 0 && self.store.manifest.shares_nodes() {
                    segment.delete(Table::Fingerprints, fingerprint, node)?;
                }
                gone.push(Node { node }, &[])?;
                continue;
            }
            if !self.is_new(node) {
                resized.push(Node { node }, &[])?;
            }
        }
        Ok([gone.finish(), resized.finish()])
    }
}
