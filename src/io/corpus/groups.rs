//! Warns of `--group` values that differ only trivially, such as `de` and `DE`.

use std::collections::BTreeMap;

use super::ranks::FIRST_RECORDS;
use super::{Corpus, Reader};
use crate::error::Result;
use crate::setting::GROUP;
use crate::text::normalise;

impl Corpus {
    /// Adds a warning if two `--group` values differ only trivially, such as `de` and `DE`. Reads
    /// only the first records of INPUT and of `--against`.
    pub(super) fn survey_groups(&mut self) -> Result<()> {
        if self.options.group.is_empty() {
            return Ok(());
        }
        let (mut by_letters, mut alike) = (BTreeMap::new(), None);
        for side in [0..self.own_splits(), self.own_splits()..self.splits.len()] {
            let mut left = FIRST_RECORDS;
            for split in side {
                let mut parser = self.parser(split);
                parser.builder.labels.seen = Some(Default::default());
                Reader::alone(self).each_chunk(split, |_, chunk| {
                    for frame in chunk.frames.iter().take(left) {
                        // Errors are ignored here: the main pass reports bad records.
                        parser.parse(chunk, frame).ok();
                        left -= 1;
                    }
                    Ok(left > 0)
                })?;
                for (field, text) in parser.builder.labels.seen.into_iter().flatten() {
                    // Ignore case, white space, a final full stop and Unicode normalisation form.
                    let letters = normalise(text.trim().trim_end_matches('.'));
                    let first = by_letters.entry((field, letters)).or_insert_with(|| text.clone());
                    alike = alike.or((*first != text).then(|| (field, first.clone(), text)));
                }
                if left == 0 {
                    break;
                }
            }
        }
        self.warnings.extend(alike.map(|(field, one, other)| {
            let field = &self.options.group[field];
            format!(
                "{one:?} and {other:?} are different groups under {GROUP}={field}; \
                 if they are one, spell them alike"
            )
        }));
        Ok(())
    }
}
