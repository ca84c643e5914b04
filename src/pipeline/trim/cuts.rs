//! Turns a record's repeated runs of words into the lines or sentences to cut from it.

use std::ops::Range;

use super::{Position, Repeat, Trim};
use crate::error::Result;
use crate::exec::rows::{Exchange, RowWriter, Rows, Stream, row};
use crate::lock::lock;
use crate::pipeline::Observer;
use crate::pipeline::read::Fetcher;
use crate::pipeline::results::kept::Edit;
use crate::pipeline::rows::{FileId, RecordId};
use crate::simd::Simd;
use crate::text::{Shingle, Shingler};

row! {
    /// The code points `start..end` to cut from `record`. The cut's first repeated run of words
    /// also occurs in the record `holder`, at word `at`.
    pub struct Cut { holder: RecordId, at: Position, record: RecordId, start: u64, end: u64 };
    /// A record that loses every word.
    pub struct Emptied { record: RecordId };
}

pub struct Cuts {
    pub all: Stream<Cut>,
    pub emptied: Rows<Emptied>,
    /// The cuts to make in the files of `kept/` that this worker writes.
    pub edits: Rows<Edit>,
}

/// The earlier record in which a run of words occurs, and the word index there.
type Origin = (RecordId, Position);

impl Trim<'_> {
    /// The third pass: reads again the records that have repeated runs of words, and decides what
    /// to cut from each.
    pub(super) fn cuts(
        &self,
        fetcher: &Fetcher,
        repeats: &Rows<Repeat>,
        observer: &mut Observer,
    ) -> Result<Cuts> {
        let (flow, corpus, index) = (self.input.flow, self.plan.corpus, fetcher.index);
        flow.begin("cut");
        let records = repeats.read().top_per_key(1)?;
        let records = records.read().filter(|first| Ok(first.record < self.boundary))?;
        let (mut all, mut edits) = (Exchange::new(flow), Exchange::new(flow));
        let (mut repeats, mut metas) = (repeats.lookup(), index.good.lookup());
        let (mut emptied, mut trimmed, mut characters) = (RowWriter::new(&flow.pool), 0, 0);
        let mut shingler = Shingler::new(Shingle::Word(1), Simd::best());
        let (mut ranges, mut bounds) = (Vec::new(), Vec::new());
        fetcher.each_draft(records.read(), |Repeat { record, .. }, read, _| {
            let text = read.content.text().unwrap_or_default();
            let (meta, (_, name)) = metas.get(record)?;
            let (mut byte, mut end) = (0, 0);
            ranges.clear();
            let each = |range: Range<usize>, (holder, at)| {
                let start = end + text[byte..range.start].chars().count() as u64;
                (byte, end) = (range.end, start + text[range.clone()].chars().count() as u64);
                characters += end - start;
                ranges.push(range);
                self.plan.caller.inspect(|to| lock(&to.cuts).push([meta.line, start, end]));
                all.push(Cut { holder, at, record, start, end }, ())
            };
            let keeps_words = self.cut_text(&text, &mut shingler, repeats.group(record)?, each)?;
            if ranges.is_empty() {
                return Ok(());
            }
            if !keeps_words {
                return emptied.push(Emptied { record }, ());
            }
            trimmed += 1;
            if self.plan.excerpts {
                observer.cuts().sample(|| index.id(meta, name).into(), &text, &ranges);
            }
            if self.plan.to.directory().is_none() {
                return Ok(());
            }
            bounds.clear();
            bounds.extend(ranges.iter().flat_map(|cut| [cut.start as u64, cut.end as u64]));
            let file = corpus.file_of(record.0);
            let Range { start, end } = corpus.gap(file, meta.place());
            edits.push(Edit { file: FileId(file as u64), start, end }, &bounds)
        })?;
        let (all, edits, emptied) = (all.finish()?, edits.finish()?.into_rows()?, emptied.finish());
        observer.summary.trimmed = Some(flow.sum(trimmed)?);
        observer.summary.removed = Some(flow.sum(emptied.count())?);
        observer.summary.characters_cut = Some(flow.sum(characters)?);
        Ok(Cuts { all, emptied, edits })
    }

    /// Calls `each` with the byte range and the earlier occurrence of every cut in `text`. Returns
    /// whether any word is left.
    fn cut_text(
        &self,
        text: &str,
        shingler: &mut Shingler,
        repeats: &mut Stream<Repeat>,
        mut each: impl FnMut(Range<usize>, Origin) -> Result<()>,
    ) -> Result<bool> {
        let (mut byte, mut word, mut open, mut keeps_words) = (0, 0, None, false);
        for unit in self.plan.unit.split(text) {
            // A line or sentence with no words is cut only if the one before it is.
            if let count @ 1.. = shingler.count_words(unit) {
                match self.origin(word..word + count, repeats)? {
                    Some(origin) => open = open.or(Some((byte, origin))),
                    None => {
                        open.take().map_or(Ok(()), |(start, origin)| each(start..byte, origin))?;
                        keeps_words = true;
                        if repeats.peek()?.is_none() {
                            break;
                        }
                    }
                }
                word += count;
            }
            byte += unit.len();
        }
        open.map_or(Ok(()), |(start, origin)| each(start..byte, origin)).map(|()| keeps_words)
    }

    /// If repeated runs cover all of `words`, returns where the first of those runs occurs earlier.
    /// Advances `repeats` past the repeats that end before the last word.
    fn origin(&self, words: Range<usize>, repeats: &mut Stream<Repeat>) -> Result<Option<Origin>> {
        let covered = |repeat: Repeat| self.words(&repeat.runs.range());
        let (mut next, mut first) = (words.start, None);
        while next < words.end {
            let repeat = repeats.skip_while(|repeat| covered(repeat).end <= next)?.peek()?;
            let Some(repeat) = repeat.filter(|&repeat| covered(repeat).start <= next) else {
                return Ok(None);
            };
            let run = covered(repeat).start.max((next + 1).saturating_sub(self.plan.width));
            first.get_or_insert((repeat.holder, repeat.position_of(run)));
            next = covered(repeat).end;
        }
        Ok(first)
    }
}
