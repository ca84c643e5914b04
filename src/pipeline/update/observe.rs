//! What an update tells the summary and the report.

use super::Updater;
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, text};
use crate::pipeline::Observer;
use crate::pipeline::rows::Member;
use crate::report::{Changes, Summary};
use crate::store::{Kind, Manifest};

impl Updater<'_> {
    /// Notes the new copies among the touched clusters' `members`, and names those in the report.
    pub(super) fn describe(&self, members: &Rows<Member>, observer: &mut Observer) -> Result<()> {
        let (mut all, mut new) = (members.read(), RowWriter::new(&self.ctx.pool));
        while let Some((member, _)) = all.next_where(|member| self.is_new(member.record))? {
            new.push(member, &[])?;
        }
        observer.exact_duplicates(&new.finish(), self.update.hashing.criterion.score_at(0.0))?;
        observer.describe_records(|report| {
            let shown = report.wanted();
            let (mut members, mut names) = (members.read(), Vec::new());
            let is_shown = |member: &Member| shown.binary_search(&member.record).is_ok();
            while let Some((member, id)) = members.next_where(is_shown)? {
                names.push((member.record, text(id).into(), None));
            }
            Ok(names)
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
