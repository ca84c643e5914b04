//! Finds the records that have the same item, so that one stands for all. Also finds repeated ids.

use twox_hash::XxHash3_64;

use super::{Input, RecordIndex, ScannedRecord};
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{Rows, row, text};
use crate::humanize::counted_with;
use crate::pipeline::rows::ExactDuplicate;
use crate::setting::ID;

row! {
    struct Fingerprint { fingerprint, fingerprint_high, record };
    struct Id { hash, record };
}

pub struct Collapser<'a> {
    input: &'a Input<'a>,
    /// Records on either side of this are never one.
    boundary: u64,
    /// Whether carried values follow each id.
    carries: bool,
    fingerprints: Shuffle<'a, Fingerprint>,
    ids: Shuffle<'a, Id>,
}

pub struct Collapsed {
    pub duplicates: Rows<ExactDuplicate>,
    /// The pairs of records that have the same item.
    pub pairs: u64,
    /// The distinct items.
    pub nodes: u64,
    pub warning: Option<String>,
}

impl<'a> Collapser<'a> {
    pub fn new(input: &'a Input<'a>) -> Self {
        Self {
            input,
            boundary: input.corpus.boundary(),
            carries: !input.corpus.options.carry.is_empty(),
            fingerprints: input.ctx.shuffle(),
            ids: input.ctx.shuffle(),
        }
    }

    #[inline]
    pub fn push(
        &mut self,
        &ScannedRecord { record, id, fingerprint, .. }: &ScannedRecord,
    ) -> Result<()> {
        let side = u64::from(record >= self.boundary);
        let id =
            if self.carries { self.input.corpus.split_name(text(id)).0.as_bytes() } else { id };
        if !id.is_empty() {
            self.ids.scatter(Id { hash: XxHash3_64::oneshot(id) ^ side, record }, &[])?;
        }
        let Some([fingerprint, fingerprint_high]) = fingerprint else { return Ok(()) };
        self.fingerprints
            .scatter(Fingerprint { fingerprint: fingerprint ^ side, fingerprint_high, record }, &[])
    }

    pub fn finish(self, record_index: &RecordIndex) -> Result<Collapsed> {
        let Input { ctx, assignment, .. } = *self.input;
        ctx.begin("collapse");
        let (mut ids, mut repeats, mut example) = (self.ids.finish()?, 0u64, u64::MAX);
        while let Some((first, _)) = ids.next()? {
            while ids.next_if(|other| other.hash == first.hash)?.is_some() {
                (repeats, example) = (repeats + 1, example.min(first.record));
            }
        }
        drop(ids);

        let (mut fingerprints, mut duplicates, mut pairs) =
            (self.fingerprints.finish()?, ctx.shuffle(), 0u64);
        let mut nodes = 0u64;
        while let Some((first, _)) = fingerprints.next()? {
            nodes += 1;
            let is_same = |other: &Fingerprint| {
                (other.fingerprint, other.fingerprint_high)
                    == (first.fingerprint, first.fingerprint_high)
            };
            let (node, mut count) = (first.record, 0);
            while let Some((Fingerprint { record, .. }, _)) = fingerprints.next_if(is_same)? {
                duplicates.send(assignment.owner(record), ExactDuplicate { record, node }, &[])?;
                count += 1;
                pairs = pairs.saturating_add(count);
            }
            if count > 0 {
                duplicates.send(
                    assignment.owner(node),
                    ExactDuplicate { record: node, node },
                    &[],
                )?;
            }
        }
        drop(fingerprints);
        let duplicates = duplicates.finish()?.into_rows()?;

        let counts = ctx.gather(&[example, repeats, pairs, nodes])?;
        let [repeats, pairs, nodes] = [1, 2, 3]
            .map(|at| counts.iter().fold(0u64, |sum, counts| sum.saturating_add(counts[at])));
        let warning = match (repeats, counts.iter().map(|counts| counts[0]).min()) {
            (repeats @ 1.., Some(example)) => {
                let name = record_index
                    .good
                    .lookup()
                    .find(example)?
                    .map(|(line, tail)| record_index.id(line, tail));
                let name = ctx.gather(&name)?.into_iter().flatten().next().unwrap_or_default();
                Some(format!(
                    "{} an earlier id, such as {name:?}; {ID}='' names records by position",
                    counted_with(repeats, "record", ["repeats", "repeat"])
                ))
            }
            _ => None,
        };
        Ok(Collapsed { duplicates, pairs, nodes, warning })
    }
}
