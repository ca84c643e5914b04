//! From edges between items to rows about records.

mod census;
mod claims;
mod clusters;
pub mod kept;
mod pairs;
mod removal;
mod tables;

pub use census::census;
pub use clusters::Clusters;
pub use pairs::{Listing, Printer};
pub use removal::Removal;
pub use tables::{Tables, rejections};

use super::Crew;
use super::read::Ledger;
use super::rows::{Homes, Label, Member, Twin};
use crate::error::Result;
use crate::spill::{Packer, Rows};

/// The records of every item that has a label or several records, at the item's home.
pub fn roster(
    crew: &Crew,
    homes: Homes,
    ledger: &Ledger,
    twins: &Rows<Twin>,
    labels: &Rows<Label>,
) -> Result<Rows<Member>> {
    crew.begin("name");
    let (mut twins, mut labels, mut lines) = (twins.read(), labels.read(), ledger.good.lookup());
    let (mut members, mut tail) = (crew.shuffle(), Packer::default());
    loop {
        let next = [twins.peek()?.map(|twin| twin.record), labels.peek()?.map(|label| label.node)];
        let Some(record) = next.into_iter().flatten().min() else { break };
        labels.next_if(|label| label.node == record)?;
        let node =
            twins.next_if(|twin| twin.record == record)?.map_or(record, |(twin, _)| twin.node);
        if let Some((line, rank_and_id)) = lines.find(record)? {
            tail.start()
                .bytes(&rank_and_id[..line.rank_bytes as usize])
                .bytes(ledger.name(line, rank_and_id).as_bytes());
            members.send(
                homes.of(node),
                Member { node, record, rank_bytes: line.rank_bytes },
                &tail,
            )?;
        }
    }
    members.finish()?.into_rows()
}
