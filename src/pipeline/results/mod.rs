//! From edges between nodes to the tables about records.

mod by_threshold;
mod clusters;
pub mod kept;
mod likely;
mod losses;
mod matched;
mod pairs;
mod ranked;
mod tables;

pub use by_threshold::by_threshold;
pub use clusters::{Clusters, least_ranked};
pub use likely::Judge;
pub use losses::count_losses;
pub use matched::{count_matched, listed_matches, tallied_matches};
pub use pairs::Listing;
pub use ranked::ranked_pairs;
pub use tables::Tables;

use super::planning::Records;
use super::rows::{ExactDuplicate, Label, Member};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Rows};

/// Returns the records, with their names, of every node that is in a component or has exact copies.
pub fn members(flow: Dataflow, records: &Records, labels: &Rows<Label>) -> Result<Rows<Member>> {
    flow.begin("name");
    let wanted = flow.sort(|wanted| {
        wanted.extend(&records.collapsed.duplicates)?;
        labels.each(|Label { node, .. }, ()| {
            wanted.push(ExactDuplicate { record: node.record(), node }, ())
        })
    })?;
    let members = flow.exchange(|members| {
        wanted.join(
            &records.index.good,
            |(ExactDuplicate { record, node }, ()), (meta, (rank, name))| {
                let id = records.index.id(meta, name);
                members.push(Member { node, record }, (rank, name.with_id(&id)))
            },
        )
    });
    members?.into_rows()
}
