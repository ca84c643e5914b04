//! Checks on the whole input before a run starts: whether it can be what the user meant, and how it
//! is to be read.

use std::ops::Range;

use serde_json::Value;

use super::{Corpus, Reader};
use crate::error::{Error, Result};
use crate::io::format::Numbering;
use crate::io::record::bits::{AMBIGUOUS, Spelling, may_lack_zeros};
use crate::io::record::names::has_filter;
use crate::metric::{Content, Shape};
use crate::setting::{AGAINST_FIELD, BITS, FIELD, INPUT_FORMAT};

/// How many bit strings are sampled to settle their base and length. If this many have no hex
/// letter, that is not chance.
const BIT_STRINGS_SEEN: usize = 10_000;

impl Corpus {
    /// Fails if the result would be meaningless: bit strings have an ambiguous base, every record
    /// is bad, or a field's filter matches nothing.
    pub(super) fn check_meaning(&mut self) -> Result<()> {
        let boundary = self.own_splits();
        self.check_bit_spelling()?;
        [0..boundary, boundary..self.splits.len()].into_iter().try_for_each(|side| {
            self.check_any_good(side.clone()).and_then(|()| self.check_filters(side))
        })
    }

    /// Sets the length that all vectors must have, from the first vector. If that is a hash that
    /// may have lost its leading zeros, a longer hash among the next records sets the length.
    pub(super) fn find_dimension(&mut self) -> Result<()> {
        if self.options.shape == Shape::Text || self.options.dimension.is_some() {
            return Ok(());
        }
        let (mut dimension, mut left, mut is_sparse) = (None, BIT_STRINGS_SEEN, false);
        self.each_record(|content, length| {
            if content != Content::Empty
                && dimension.is_none_or(|bits| may_lack_zeros(bits, length))
            {
                (dimension, is_sparse) = (Some(length), matches!(content, Content::Sparse(_)));
            }
            left -= usize::from(dimension.is_some());
            dimension
                .is_none_or(|bits| self.options.shape == Shape::Bits && bits % 64 != 0 && left > 0)
        })?;
        (self.options.dimension, self.against_options.dimension) = (dimension, dimension);
        (self.options.takes_sparse, self.against_options.takes_sparse) = (is_sparse, is_sparse);
        Ok(())
    }

    /// Fails if a filter such as `messages[role=user]` leaves every record in these splits empty,
    /// as a misspelt filter does.
    fn check_filters(&self, splits: Range<usize>) -> Result<()> {
        let is_own = splits.start < self.own_splits();
        let (options, setting) =
            if is_own { (&self.options, FIELD) } else { (&self.against_options, AGAINST_FIELD) };
        let Some(field) = options.fields.iter().find(|name| has_filter(name)) else {
            return Ok(());
        };
        let (mut has_records, mut is_empty) = (false, true);
        for split in splits {
            Reader::alone(self).read(split, |entry| {
                has_records |= entry.record.is_ok();
                is_empty = entry.record.map_or(options.skip_bad, |record| {
                    matches!(record.content, Content::Text("") | Content::Fields("", _))
                });
                Ok(is_empty)
            })?;
            if !is_empty {
                return Ok(());
            }
        }
        match has_records {
            true => Err(Error::input(format!(
                "no record has a text in {field:?}; check the value between the brackets of {setting}"
            ))),
            false => Ok(()),
        }
    }

    /// Fails if the sampled bit strings could all be decimal or binary as well as hex, the default.
    /// Skipped if the user names the base, or if a store fixes the length, which exposes a wrong
    /// base.
    fn check_bit_spelling(&mut self) -> Result<()> {
        if self.options.shape != Shape::Bits
            || self.options.bits.is_some()
            || self.options.dimension.is_some()
        {
            return Ok(());
        }
        let probe = Some(Spelling::PROBE.to_owned());
        (self.options.bits, self.against_options.bits) = (probe.clone(), probe);
        let (mut doubts, mut is_certain) = (Vec::new(), false);
        Reader::alone(self).read_all(|entry| {
            match entry.record {
                Ok(record) => is_certain = record.content != Content::Empty,
                Err(reason) => doubts.extend((reason == AMBIGUOUS).then_some(entry.number)),
            }
            Ok(!is_certain && doubts.len() < BIT_STRINGS_SEEN)
        })?;
        (self.options.bits, self.against_options.bits) = (None, None);
        match doubts.first().filter(|_| !is_certain) {
            None => Ok(()),
            Some(&record) => Err(Error::input(format!(
                "{}: its bits are spelt with digits alone, which could be hex, decimal or \
                 binary; say which with {BITS}",
                self.file_name(self.file_of(record))
            ))),
        }
    }

    /// Fails if there are records in these splits and all would be rejected.
    fn check_any_good(&self, splits: Range<usize>) -> Result<()> {
        let mut first_fault = None;
        for split in splits.filter(|_| self.options.skip_bad) {
            let mut has_good = false;
            Reader::alone(self).read(split, |entry| {
                match entry.record {
                    Ok(_) => has_good = true,
                    Err(reason) => {
                        first_fault = first_fault.take().or(Some((split, entry.place.line, reason)))
                    }
                }
                Ok(!has_good)
            })?;
            if has_good {
                return Ok(());
            }
        }
        first_fault.map_or(Ok(()), |(split, line, reason)| {
            Err(self.fault(split, line, &reason).and("no record could be read"))
        })
    }

    /// Whether `--skip-bad` would leave anything to read in this split's file, judging by the
    /// file's first records.
    pub(super) fn has_good_records(&self, split: usize) -> bool {
        let (file, mut left) = (self.splits[split].file, 1000);
        let first = self.splits.partition_point(|split| split.file < file);
        let mut has_good = self.numbering(split) == Numbering::WholeFile && self.files.len() > 1;
        let read = Reader::alone(self).read(first, |entry| {
            (has_good, left) = (has_good || entry.record.is_ok(), left - 1);
            Ok(!has_good && left > 0)
        });
        read.is_ok() && has_good
    }

    /// A warning for a join or dedup of a single document, which can have no pair.
    pub fn lone_document(&self) -> Option<String> {
        let [file] = &self.files[..] else { return None };
        (file.fault.is_none() && file.reader.numbering() == Numbering::WholeFile).then(|| {
            let path = file.path.display();
            format!("{path} is read as one document, which can match nothing; for one on each line add {INPUT_FORMAT}=lines")
        })
    }

    /// For each distinct way in which files are read (format, compression, encoding), returns a
    /// JSON description with the number of files read that way.
    pub fn layouts(&self) -> Vec<Value> {
        let mut kinds = Vec::<(Value, u64)>::new();
        let mut places = foldhash::HashMap::default();
        for file in self.files.iter().filter(|file| file.fault.is_none()) {
            let mut layout = file.reader.layout();
            if layout.is_null() {
                continue;
            }
            layout["compression"] = file.wrapping.codec.map(|codec| codec.extensions()[0]).into();
            let encoding = file.wrapping.charset.map(|charset| charset.encoding.name().to_owned());
            let named =
                self.options.encoding.map(|named| format!("UTF-8, or else {}", named.name()));
            layout["encoding"] = encoding.or(named).unwrap_or("UTF-8".into()).into();
            let at = *places.entry(layout.clone()).or_insert(kinds.len());
            kinds.extend((at == kinds.len()).then_some((layout, 0)));
            kinds[at].1 += 1;
        }
        let counted = |(mut layout, count): (Value, u64)| {
            layout["files"] = count.into();
            layout
        };
        kinds.into_iter().map(counted).collect()
    }
}
