//! The other side of a run with `--against`: which of its records have a match, and how good a one.

use std::collections::BTreeMap;

use super::Listing;
use super::pairs::HalfPair;
use crate::error::Result;
use crate::exec::rows::{Dataflow, Text, row};
use crate::io::output::{Cell, TableWriter};
use crate::metric::Criterion;
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::rows::{RecordId, Score};

row! {
    /// `count` matches of a record, which has this name. The best come first.
    struct Matches { record: RecordId, order: u64, score: Score, count: u64 } with Text;
}

/// Writes the matched records to `table`, and counts them by file for the summary and the report.
pub fn count_matched(
    flow: Dataflow,
    listing: &Listing,
    (index, criterion): (&RecordIndex, &Criterion),
    mut table: TableWriter,
    observer: &mut Observer,
) -> Result<()> {
    let (corpus, mut members) = (index.corpus, listing.members.lookup());
    let mut matches = flow.exchange(|matches| {
        listing.halves.read().each_group(|HalfPair { a, .. }, halves| {
            let count = members.group(a)?.count()?;
            halves.each(|HalfPair { record, score, .. }, name| {
                matches.push(
                    Matches { record, order: criterion.order(score.value()), score, count },
                    name,
                )
            })
        })
    })?;
    let (mut by_file, mut name) = (BTreeMap::<usize, [u64; 2]>::new(), String::new());
    matches.each_group(|Matches { record, score, .. }, matches| {
        let mut count = 0;
        matches.each(|more, its_name| {
            its_name.clone_into(&mut name);
            Ok(count += more.count)
        })?;
        by_file.entry(corpus.file_of(record.0)).or_default()[0] += 1;
        table.row(&[Cell::Text(&name), Cell::Integer(count as i64), Cell::Number(score.value())])
    })?;
    table.finish()?;
    let mut other_side = index.good.read();
    other_side.skip_while(|meta| meta.record.0 < corpus.boundary())?;
    other_side
        .each_head(|meta| Ok(by_file.entry(corpus.file_of(meta.record.0)).or_default()[1] += 1))?;
    observer.matched_by_file(corpus, by_file)
}
