//! The other side of a join with `--against`: which of its records have a match, and how good a
//! one.

use super::{Listing, Tables};
use crate::error::Result;
use crate::exec::spill::{row, text};
use crate::io::Corpus;
use crate::io::output::{Cell, ResultTable, TableWriter};
use crate::metric::Criterion;
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;

row! {
    /// Some matches of a record, with its name. The best come first.
    struct Matches { record, order, score, count } + Payload;
}

/// Counts the matched records for the report, and writes `matched/` if `is_written`.
pub fn count_matched(
    tables: &Tables,
    listing: &Listing,
    (corpus, records): (&Corpus, &RecordIndex),
    (criterion, is_written): (&Criterion, bool),
    observer: &mut Observer,
) -> Result<()> {
    let mut matches = tables.ctx.shuffle();
    listing.each_b(|b, score, count| {
        let row = Matches {
            record: b.record,
            order: criterion.order(score),
            score: score.to_bits(),
            count,
        };
        matches.send(listing.partitioner.of(b.record), row, b.name.as_bytes())
    })?;
    let mut table =
        if is_written { tables.open(ResultTable::Matched) } else { TableWriter::nowhere() };
    let (mut matches, mut name, mut by_file) =
        (matches.finish()?, String::new(), Vec::<(usize, u64, u64)>::new());
    let mut all = records.good.read();
    while let Some((meta, _)) = all.next_where(|meta| meta.record >= corpus.boundary())? {
        let file = corpus.file_of(meta.record);
        if by_file.last().is_none_or(|&(last, ..)| last != file) {
            by_file.push((file, 0, 0));
        }
        let mut is_matched = false;
        if let Some((Matches { score, mut count, .. }, tail)) =
            matches.next_if(|row| row.record == meta.record)?
        {
            text(tail).clone_into(&mut name);
            while let Some((more, _)) = matches.next_if(|row| row.record == meta.record)? {
                count += more.count;
            }
            table.row(&[
                Cell::Text(&name),
                Cell::Integer(count as i64),
                Cell::Number(f64::from_bits(score)),
            ])?;
            is_matched = true;
        }
        by_file.last_mut().into_iter().for_each(|(_, found, total)| {
            (*found, *total) = (*found + u64::from(is_matched), *total + 1)
        });
    }
    table.finish()?;
    observer.matched_by_file(corpus, by_file)
}
