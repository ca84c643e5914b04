//! Writes `matched/`: which `--against` records have a match, and how good it is.

use std::collections::BTreeMap;

use super::pairs::HalfPair;
use super::{Listing, Tables};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Rows, Stream, Text, row};
use crate::io::output::{Cell, ResultTable};
use crate::metric::Criterion;
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::rows::{Member, RecordId, Score};
use crate::pipeline::search::Tally;

row! {
    /// `count` matches of an `--against` record, the best of which has `score`. The tail is the
    /// record's id. A record's best rows sort first.
    pub struct Matches { record: RecordId, order: u64, score: Score, count: u64 } with Text;
}

/// Returns the matches of each `--against` record, from the pairs in `listing`.
pub fn listed_matches(
    flow: Dataflow,
    listing: &Listing,
    criterion: &Criterion,
) -> Result<Stream<Matches>> {
    let mut members = listing.members.lookup();
    flow.exchange(|matches| {
        listing.halves.read().each_group(|HalfPair { a, .. }, halves| {
            let count = members.group(a)?.count()?;
            halves.each(|HalfPair { record, score, .. }, name| {
                let order = criterion.order(score.value());
                matches.push(Matches { record, order, score, count }, name.id)
            })
        })
    })
}

/// Returns the matches of each `--against` record, from a search that counted them without listing
/// the pairs.
pub fn tallied_matches(
    flow: Dataflow,
    tallies: Stream<Tally>,
    members: &Rows<Member>,
    criterion: &Criterion,
) -> Result<Stream<Matches>> {
    flow.exchange(|matches| {
        tallies.join(members, |(Tally { count, best: score, .. }, ()), (member, (_, name))| {
            let order = criterion.order(score.value());
            matches.push(Matches { record: member.record, order, score, count }, name.id)
        })
    })
}

/// Writes the matched `--against` records to `matched/`, and counts them by file for the summary
/// and the report. Unless `is_complete`, the count and score columns are null, because some matches
/// are missing.
pub fn count_matched(
    mut matches: Stream<Matches>,
    is_complete: bool,
    index: &RecordIndex,
    tables: Tables,
    observer: &mut Observer,
) -> Result<()> {
    let (corpus, mut table) = (index.corpus, tables.open(ResultTable::Matched));
    let (mut by_file, mut name) = (BTreeMap::<usize, [u64; 2]>::new(), String::new());
    matches.each_group(|Matches { record, score, .. }, matches| {
        let mut count = 0;
        matches.for_each(|more, its_name| {
            its_name.clone_into(&mut name);
            count += more.count;
        })?;
        by_file.entry(corpus.file_of(record.0)).or_default()[0] += 1;
        let known = [Cell::Integer(count as i64), Cell::Number(score.value())];
        let [count, score] = if is_complete { known } else { [Cell::Null; 2] };
        table.row(&[Cell::Text(&name), count, score])
    })?;
    table.finish()?;
    let mut other_side = index.good.read();
    other_side.skip_while(|meta| meta.record.0 < corpus.boundary())?;
    other_side
        .for_each_head(|meta| by_file.entry(corpus.file_of(meta.record.0)).or_default()[1] += 1)?;
    observer.matched_by_file(corpus, by_file)
}
