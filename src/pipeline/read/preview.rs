//! A reading of the records of `--against` alone, for a stage that must know them before the first
//! pass begins.

use super::Input;
use crate::error::Result;
use crate::io::{Record, split_of};
use crate::metric::Family;

impl Input<'_> {
    /// Shows some worker each record of the other side, with its draft. A record that cannot be
    /// used is left for the first pass to report.
    pub fn preview_other_side(
        &self,
        family: &dyn Family,
        mut each: impl FnMut(&Record<'_>, &[u64]) -> Result<()>,
    ) -> Result<()> {
        self.ctx.begin("preview");
        let pace = |_| self.ctx.tick();
        let (mut reader, first) = (self.reader(&pace), split_of(self.corpus.boundary()));
        let (mut encoder, mut draft) = (family.encoder(), Vec::new());
        for split in self.assignment.splits_of(self.ctx.index) {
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
                        each(&record, &draft)?;
                    }
                }
                Ok(true)
            })?;
        }
        Ok(())
    }
}
