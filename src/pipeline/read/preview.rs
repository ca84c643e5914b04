//! A reading of the input before the first pass, for a stage that gathers statistics for that pass.

use super::Input;
use crate::error::Result;
use crate::io::{Record, split_of};
use crate::metric::Family;
use crate::pipeline::rows::RecordId;

impl Input<'_> {
    /// Calls `each`, on one of the workers, with the number, contents and draft (unfinished item)
    /// of every non-empty record from `first` on. `first` must start a split (a unit of input). Bad
    /// records are skipped, and left for the first pass to report.
    pub fn preview(
        &self,
        RecordId(first): RecordId,
        family: &dyn Family,
        mut each: impl FnMut(RecordId, &Record<'_>, &[u64]) -> Result<()>,
    ) -> Result<()> {
        self.flow.begin("preview");
        let pace = |_| self.flow.tick();
        let (mut reader, first) = (self.reader(&pace), split_of(first));
        let (mut encoder, mut draft) = (self.encoder(family), Vec::new());
        for split in self.assignment.splits_of(self.flow.index) {
            if split < first {
                reader.skip(split);
                continue;
            }
            reader.read(split, |entry| {
                if let Ok(record) = entry.record
                    && self.check_size(record.content, &*encoder).is_ok()
                {
                    draft.clear();
                    encoder.set_group(record.group);
                    encoder.draft(record.content, &mut draft);
                    if !draft.is_empty() {
                        each(RecordId(entry.number), &record, &draft)?;
                    }
                }
                Ok(true)
            })?;
        }
        Ok(())
    }
}
