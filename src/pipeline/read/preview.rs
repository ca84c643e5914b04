//! A reading of the input before the first pass, for a stage that gathers statistics for that pass.

use super::Input;
use crate::error::Result;
use crate::io::{Record, split_of};
use crate::metric::Family;
use crate::pipeline::rows::RecordId;

impl Input<'_> {
    /// Shows some worker each record from `first` on, with its number and its draft. `first` starts a split. A bad
    /// record is left for the first pass to report.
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
