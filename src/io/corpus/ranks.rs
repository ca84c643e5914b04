//! Samples the fields that `--keep` ranks by, because a value's meaning can depend on the rest of
//! its column: `01/02/2024` may be in January or February.
//!
//! The first records nearly always settle it. If not, the first worker that needs to know reads on
//! until a record does. It reads in input order, so every process reaches the same answer.

use std::cell::RefCell;
use std::sync::OnceLock;

use super::{Corpus, Reader};
use crate::error::Result;
use crate::io::record::rank::column::{Question, Tally, meaning};
use crate::io::record::rank::{Columns, Meaning, Uncertain};

/// How many records are read up front to learn about the `--keep` and `--group` fields.
pub const FIRST_RECORDS: usize = 2000;

/// What is known about the values of one `--keep` field: a tally of the first records, and for each
/// [`Question`] that those leave open, a tally of more records.
pub struct RankedColumn {
    first: Tally,
    longer: [OnceLock<Result<Tally, String>>; Question::COUNT],
}

/// Tallies the values of each `--keep` field as records are parsed, instead of ranking them.
struct Survey(RefCell<Vec<Tally>>);

impl Columns for Survey {
    fn meaning<'a>(&self, column: usize, value: &'a Uncertain) -> Result<Meaning<'a>, String> {
        self.0.borrow_mut()[column].add(value);
        Ok(Meaning::Missing)
    }

    fn note(&self, column: usize, meaning: &Meaning) {
        self.0.borrow_mut()[column].add_certain(meaning);
    }
}

impl Columns for Corpus {
    fn meaning<'a>(&self, column: usize, value: &'a Uncertain) -> Result<Meaning<'a>, String> {
        let Some(RankedColumn { first, longer }) = self.ranked.get(column) else {
            // Records that are read during discovery need no rank.
            return Ok(Meaning::Missing);
        };
        meaning(value, |question| {
            if first.answers(question) {
                return Ok(first);
            }
            let tally = longer[question as usize].get_or_init(|| {
                let tallies = self.survey(|tallies| tallies[column].answers(question));
                Ok(tallies.map_err(|error| error.to_string())?.swap_remove(column))
            });
            tally.as_ref().map_err(String::clone)
        })
    }
}

impl Corpus {
    pub(super) fn survey_ranks(&mut self) -> Result<()> {
        if self.options.keep.fields().next().is_some() {
            for (first, field) in self.survey(|_| true)?.into_iter().zip(self.options.keep.fields())
            {
                self.warnings.extend(first.warning(field));
                self.ranked.push(RankedColumn { first, longer: Default::default() });
            }
        }
        Ok(())
    }

    /// Tallies the `--keep` fields over the first records of INPUT, and reads on until `is_enough`
    /// returns true.
    fn survey(&self, is_enough: impl Fn(&[Tally]) -> bool) -> Result<Vec<Tally>> {
        let survey =
            Survey(RefCell::new(self.options.keep.fields().map(|_| Tally::default()).collect()));
        let (mut reader, mut records, mut is_done) = (Reader::alone(self), 0, false);
        for split in 0..self.own_splits() {
            let mut parser = self.parser(split);
            parser.builder.ranker.columns = &survey;
            reader.each_chunk(split, |_, chunk| {
                is_done = chunk.frames.iter().any(|frame| {
                    records += usize::from(parser.parse(chunk, frame).is_ok());
                    records >= FIRST_RECORDS && is_enough(&survey.0.borrow())
                });
                Ok(!is_done)
            })?;
            if is_done {
                break;
            }
        }
        Ok(survey.0.into_inner())
    }
}
