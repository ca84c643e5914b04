//! What an update tells the summary and the report.

use super::Updater;
use crate::error::Result;
use crate::exec::rows::Rows;
use crate::pipeline::Observer;
use crate::pipeline::rows::Member;
use crate::report::{Changes, Summary};
use crate::store::{Kind, Manifest};

impl Updater<'_> {
    /// Notes the new copies among the touched clusters' `members`, and names those in the report.
    pub(super) fn describe(&self, members: &Rows<Member>, observer: &mut Observer) -> Result<()> {
        let new = members.read().filter(|member| Ok(self.is_new(member.record.node())))?;
        observer.exact_duplicates(&new, self.update.hashing.criterion.score_at(0.0))?;
        observer.describe_records(|report| {
            let shown = report.wanted();
            members.read().collect(|Member { record, .. }, (_, name)| {
                shown.binary_search(&record.0).ok().map(|_| (record.0, name.id.into(), None))
            })
        })
    }
}

/// The totals are those of the whole store, as `manifest` has it.
pub fn summarise(manifest: &Manifest, changes: Changes, summary: &mut Summary) {
    let Manifest { generation, counts, ref settings, .. } = *manifest;
    summary.changes = Some(Changes { generation, stored: manifest.records(), ..changes });
    summary.pairs = (settings.kind() == Kind::Pairs).then_some(counts.pairs);
    (summary.clusters, summary.clustered) = (counts.clusters, counts.clustered);
}
