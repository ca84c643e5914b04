//! Assigns a node to each new record, and finds the nodes that lose their last record.
//!
//! Records with the same fingerprint share a node, which holds their item, band keys and edges
//! once. A node takes the number of the record that it was made for, and lasts as long as any
//! record uses it. In a store that does not share nodes, every record has its own.

use super::Updater;
use super::classify::{Arrival, Departure};
use super::items::Unsent;
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::rows::{Exchange, RowWriter, Rows, Stream, Text, row};
use crate::pipeline::read::Input;
use crate::pipeline::rows::{Node, NodeId, StoreKey};
use crate::store::files::{Name, Table, word};

row! {
    struct Fingerprinted { low: StoreKey, high: u64, number: NodeId };
    /// A new record's id.
    struct NewId { node: NodeId, copy: u64 } with Text;
    /// A new record, by its `number`, that shares the `node` of an exact copy.
    struct Duplicate { number: NodeId, node: NodeId };
}

/// The records that an update adds to and removes from nodes. Except in `names`, each row is on the
/// worker that owns its node.
pub struct NodeChanges {
    /// The new records as rows of the store's `Names` table. `ids` holds their `Ids` rows.
    pub names: Rows<TableRow>,
    pub ids: Rows<TableRow>,
    pub departures: Rows<Departure>,
    /// Stored nodes that have no record left.
    pub gone: Rows<Node>,
    /// Stored nodes that gain or lose records, and stay.
    pub resized: Rows<Node>,
}

impl Updater<'_> {
    /// Assigns a node to each new record, and returns the changes to nodes. Also returns the
    /// records whose items have yet to be sent to the owners of their new nodes.
    pub(super) fn assign_nodes(
        &self,
        input: &Input,
        arrivals: Rows<Arrival>,
        departures: Rows<Departure>,
        segment: &mut NewSegment,
    ) -> Result<(NodeChanges, Stream<Unsent>)> {
        let mut duplicates = self.duplicates(&arrivals, segment)?;
        let (mut ids, mut unsent) = (Exchange::new(self.flow), Exchange::new(input.flow));
        let append = self.store.manifest.settings.append;
        let names = arrivals.read().map(
            |Arrival { number, key, sub, record, low, is_unsent, .. }, id, names| {
                let node =
                    duplicates.group(number)?.peek()?.map_or(number, |duplicate| duplicate.node);
                let (sub, label) = if append { (number.0, Some(sub)) } else { (sub, None) };
                let name = Name { node: node.0, copy: number.0 ^ node.0, fingerprint: low, label };
                ids.push(NewId { node, copy: name.copy }, id)?;
                if node == number && is_unsent.is_set() {
                    unsent.push(Unsent { record, key, sub }, ())?;
                }
                names.push(TableRow { key, sub }, name.encode(&mut [0; 4]))
            },
        )?;
        let mut of_new_nodes = RowWriter::new(&self.flow.pool);
        let ids = ids.finish()?.map(|NewId { node, copy }, id, ids| {
            let (row, id) = (TableRow { key: StoreKey(node.0), sub: copy }, id.as_bytes());
            match self.is_new(node) {
                true => of_new_nodes.push(row, id)?,
                false => segment.put(Table::Ids, node.0, copy, id)?,
            }
            ids.push(row, id)
        })?;
        segment.put_all(Table::Names, &names);
        segment.put_all(Table::Ids, &of_new_nodes.finish());
        let [gone, resized] = self.gone_and_resized(&ids, &departures, segment)?;
        Ok((NodeChanges { names, ids, departures, gone, resized }, unsent.finish()?))
    }

    /// Returns the new records whose fingerprint is already stored, or belongs to a new record with
    /// a lower number. Adds the other fingerprints to `segment`.
    fn duplicates(
        &self,
        arrivals: &Rows<Arrival>,
        segment: &mut NewSegment,
    ) -> Result<Stream<Duplicate>> {
        let (flow, shares_nodes) = (self.flow, self.store.manifest.shares_nodes());
        let rows =
            arrivals.read().exchange(flow, |Arrival { number, low, high, .. }, _, rows| {
                let row = Fingerprinted { low: StoreKey(low), high, number };
                if shares_nodes && low != 0 { rows.push(row, ()) } else { Ok(()) }
            })?;
        let (mut stored, mut rows) = self.store.read_along(Table::Fingerprints, rows)?;
        let mut duplicates = Exchange::new(flow);
        // `nodes` holds (node, high half of fingerprint) for the current low half: rarely over one.
        let (mut nodes, mut new) = (Vec::new(), RowWriter::new(&flow.pool));
        rows.each_group(|Fingerprinted { low: key, .. }, rows| {
            stored.each_of(key.0, |node, high| {
                nodes.push((NodeId(node), word(high)));
                Ok(())
            })?;
            rows.each(|Fingerprinted { high, number, .. }, ()| {
                match nodes.iter().find(|known| known.1 == high) {
                    Some(&(node, _)) => duplicates.push(Duplicate { number, node }, ()),
                    None => {
                        nodes.push((number, high));
                        Ok(())
                    }
                }
            })?;
            nodes.sort_unstable();
            let mut new_nodes = nodes.drain(..).filter(|&(node, _)| self.is_new(node));
            new_nodes.try_for_each(|(node, high)| {
                new.push(TableRow { key, sub: node.0 }, &high.to_le_bytes())
            })
        })?;
        segment.put_all(Table::Fingerprints, &new.finish());
        duplicates.finish()
    }

    fn gone_and_resized(
        &self,
        new_ids: &Rows<TableRow>,
        departures: &Rows<Departure>,
        segment: &mut NewSegment,
    ) -> Result<[Rows<Node>; 2]> {
        let (mut gains, mut stored) =
            (new_ids.lookup(), self.store.read_for(Table::Ids, departures));
        let gone = self.flow.rows(|gone| {
            departures.read().each_group(|Departure { node, fingerprint, .. }, departures| {
                let mut losses = 0;
                departures.each(|Departure { copy, .. }, ()| {
                    losses += 1;
                    segment.delete(Table::Ids, node.0, copy)
                })?;
                if gains.has(StoreKey(node.0))? || stored.count(node.0)? != losses {
                    return Ok(());
                } else if fingerprint != 0 && self.store.manifest.shares_nodes() {
                    segment.delete(Table::Fingerprints, fingerprint, node.0)?;
                }
                gone.push(Node { node }, ())
            })
        })?;
        let changed = self.flow.sort(|changed| {
            let mut note =
                |node| if self.is_new(node) { Ok(()) } else { changed.push(Node { node }, ()) };
            departures.each(|departure, ()| note(departure.node))?;
            new_ids.read().each_head(|id| note(NodeId(id.key.0)))
        })?;
        let resized = changed.anti_join(&gone)?;
        Ok([gone, resized])
    }
}
