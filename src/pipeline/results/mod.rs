//! From edges between items to rows about records.

mod against;
mod clusters;
mod greedy;
mod in_memory;
pub mod kept;
mod kept_index;
mod matched;
mod pairs;
mod removal;
mod tables;

pub use clusters::Clusters;
pub use in_memory::note_dropped_rows;
pub use matched::count_matched;
pub use pairs::{Listing, Printer};
pub use removal::{Evidence, Removal, RemovedRecord};
pub use tables::Tables;

use super::read::RecordIndex;
use super::rows::{ExactDuplicate, Label, Member, Partitioner};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::{Packer, Rows};

/// The records of every item that has a label or several records, at the item's owner.
pub fn member_rows(
    ctx: &WorkerContext,
    partitioner: Partitioner,
    record_index: &RecordIndex,
    duplicates: &Rows<ExactDuplicate>,
    labels: &Rows<Label>,
) -> Result<Rows<Member>> {
    ctx.begin("name");
    let (mut duplicates, mut labels, mut lines) =
        (duplicates.read(), labels.read(), record_index.good.lookup());
    let (mut members, mut tail) = (ctx.shuffle(), Packer::default());
    loop {
        let next = [
            duplicates.peek()?.map(|duplicate| duplicate.record),
            labels.peek()?.map(|label| label.node),
        ];
        let Some(record) = next.into_iter().flatten().min() else { break };
        labels.next_if(|label| label.node == record)?;
        let node = duplicates
            .next_if(|duplicate| duplicate.record == record)?
            .map_or(record, |(duplicate, _)| duplicate.node);
        if let Some((line, rank_and_id)) = lines.find(record)? {
            tail.start()
                .bytes(&rank_and_id[..line.rank_bytes as usize])
                .bytes(record_index.name(line, rank_and_id).as_bytes());
            members.send(
                partitioner.of(node),
                Member { node, record, rank_bytes: line.rank_bytes },
                &tail,
            )?;
        }
    }
    members.finish()?.into_rows()
}
