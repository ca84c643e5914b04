//! Names the source of each cut, and writes `cuts/` and `removed/`.

use super::cuts::{Cut, Emptied};
use super::{FIRST, Repeat, Trim};
use crate::error::Result;
use crate::exec::rows::{Rows, Stream, Text, row};
use crate::io::output::{Cell, ResultTable};
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::rows::RecordId;

row! {
    /// The code points `start..end` cut from `record`. The tail is the id of the record where the
    /// cut's first repeated run of words first occurs.
    pub struct NamedCut { record: RecordId, start: u64, end: u64 } with Text;
}

impl Trim<'_> {
    /// Adds to each cut the id of its source: the first record with its first repeated run of
    /// words. That is the cut's `holder`, unless the run is a repeat there too. One more step is
    /// then enough, because the holder's repeat was found run by run, which always names the first
    /// record.
    pub(super) fn sources(
        &self,
        index: &RecordIndex,
        mut cuts: Stream<Cut>,
        repeats: &Rows<Repeat>,
        observer: &mut Observer,
    ) -> Result<Stream<NamedCut>> {
        let (flow, mut repeats, mut metas) =
            (self.input.flow, repeats.lookup(), index.good.lookup());
        flow.begin("name");
        let mut by_source = flow.exchange(move |by_source| {
            cuts.each_group(|Cut { holder, .. }, cuts| {
                let repeats = repeats.group(holder)?;
                cuts.each_head(|cut| {
                    let run = cut.at.0 as usize;
                    let next = repeats.skip_while(|repeat| repeat.runs.range().end <= run)?;
                    let earlier = next.peek()?.filter(|repeat| repeat.runs.range().start <= run);
                    let holder = earlier.map_or(holder, |repeat| repeat.holder);
                    by_source.push(Cut { holder, at: FIRST, ..cut }, ())
                })
            })
        })?;
        flow.exchange(|named| {
            by_source.each_group(|Cut { holder, .. }, cuts| {
                let (meta, (_, name)) = metas.get(holder)?;
                let (source, mut count, mut characters) = (index.id(meta, name), 0, 0);
                cuts.each_head(|Cut { record, start, end, .. }| {
                    (count, characters) = (count + 1, characters + end - start);
                    named.push(NamedCut { record, start, end }, &source)
                })?;
                observer.cuts().source(&source, count, characters);
                Ok(())
            })
        })
    }

    pub(super) fn write_cuts(&self, index: &RecordIndex, cuts: Stream<NamedCut>) -> Result<()> {
        let mut table = self.tables.open(ResultTable::Cuts);
        cuts.join(&index.good, |(NamedCut { start, end, .. }, source), (meta, (_, name))| {
            let [start, end] = [start, end].map(|at| Cell::Integer(at as i64));
            table.row(&[Cell::Text(&index.id(meta, name)), start, end, Cell::Text(source)])
        })?;
        table.finish().map(drop)
    }

    pub(super) fn write_removed(&self, index: &RecordIndex, emptied: &Rows<Emptied>) -> Result<()> {
        let mut table = self.tables.open(ResultTable::Removed);
        emptied.read().join(&index.good, |_, (meta, (_, name))| {
            table.row(&[Cell::Text(&index.id(meta, name))])
        })?;
        table.finish().map(drop)
    }
}
