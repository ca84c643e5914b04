//! Finds the records that have the same item, so that one stands for all. Also finds repeated ids.

use twox_hash::XxHash3_64;

use super::{Input, Ledger, Seen};
use crate::dataflow::Shuffle;
use crate::dataflow::rows::Twin;
use crate::error::Result;
use crate::spill::{Rows, row};
use crate::words::counted_with;

row! {
    struct Print { print, more_print, record };
    struct Id { hash, record };
}

pub struct Collapser<'a> {
    input: &'a Input<'a>,
    /// Records on either side of this are never one.
    boundary: u64,
    prints: Shuffle<'a, Print>,
    ids: Shuffle<'a, Id>,
}

pub struct Collapsed {
    pub twins: Rows<Twin>,
    /// The pairs of records that have the same item.
    pub pairs: u64,
    pub warning: Option<String>,
}

impl<'a> Collapser<'a> {
    pub fn new(input: &'a Input<'a>) -> Self {
        Self {
            input,
            boundary: input.corpus.boundary(),
            prints: input.crew.shuffle(),
            ids: input.crew.shuffle(),
        }
    }

    #[inline]
    pub fn push(&mut self, &Seen { record, id, print, .. }: &Seen) -> Result<()> {
        let side = u64::from(record >= self.boundary);
        if !id.is_empty() {
            self.ids.scatter(Id { hash: XxHash3_64::oneshot(id) ^ side, record }, &[])?;
        }
        let Some([print, more_print]) = print else { return Ok(()) };
        self.prints.scatter(Print { print: print ^ side, more_print, record }, &[])
    }

    pub fn finish(self, ledger: &Ledger) -> Result<Collapsed> {
        let Input { crew, assignment, .. } = *self.input;
        crew.begin("collapse");
        let (mut ids, mut repeats, mut example) = (self.ids.finish()?, 0u64, u64::MAX);
        while let Some((first, _)) = ids.next()? {
            while ids.next_if(|other| other.hash == first.hash)?.is_some() {
                (repeats, example) = (repeats + 1, example.min(first.record));
            }
        }
        drop(ids);

        let (mut prints, mut twins, mut pairs) = (self.prints.finish()?, crew.shuffle(), 0u64);
        while let Some((first, _)) = prints.next()? {
            let is_same =
                |other: &Print| (other.print, other.more_print) == (first.print, first.more_print);
            let (node, mut count) = (first.record, 0);
            while let Some((Print { record, .. }, _)) = prints.next_if(is_same)? {
                twins.send(assignment.home(record), Twin { record, node }, &[])?;
                count += 1;
                pairs = pairs.saturating_add(count);
            }
            if count > 0 {
                twins.send(assignment.home(node), Twin { record: node, node }, &[])?;
            }
        }
        drop(prints);
        let twins = twins.finish()?.into_rows()?;

        let (repeats, examples): (Vec<u64>, Vec<u64>) =
            crew.gather(&(repeats, example))?.into_iter().unzip();
        let warning = match (repeats.iter().sum::<u64>(), examples.into_iter().min()) {
            (repeats @ 1.., Some(example)) => {
                let name = ledger
                    .good
                    .lookup()
                    .find(example)?
                    .map(|(line, tail)| ledger.name(line, tail).into_owned());
                let name = crew.gather(&name)?.into_iter().flatten().next().unwrap_or_default();
                Some(format!(
                    "{} an earlier id, such as {name:?}; --id '' names records by position",
                    counted_with(repeats, "record", ["repeats", "repeat"])
                ))
            }
            _ => None,
        };
        Ok(Collapsed { twins, pairs: crew.sum(pairs)?, warning })
    }
}
