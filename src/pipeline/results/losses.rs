//! Counts, for each input source of a `dedup`, its removed records by the source of the record kept
//! in their place.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::exec::rows::{AtFirst, Dataflow, Rows, row};
use crate::io::Source;
use crate::io::output::{Cell, TableWriter};
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::removal::Removed;
use crate::pipeline::rows::RecordId;
use crate::report::{Losses, SourceCount};

row! {
    /// One worker's count of the records removed from `source` in favour of records of
    /// `kept_source`. Both are indexes into the corpus's list of sources.
    struct Loss { source: AtFirst, kept_source: u64, records: u64 };
}

/// Writes `losses/` to `table`, and fills in the summary's `sources`. `store` is the source name to
/// use for kept records that are in a store.
pub fn count_losses(
    flow: Dataflow,
    (index, removed): (&RecordIndex, &Rows<Removed>),
    store: &str,
    mut table: TableWriter,
    observer: &mut Observer,
) -> Result<()> {
    // Use worker 0's source names, because hosts may have been given different paths to the same
    // files.
    let sources = flow.of_first(&index.corpus.sources().to_vec())?;
    let source_of = |record: RecordId| Source::place_of(record.0, &sources);
    let name = |place: usize| sources.get(place).map_or(store, |source| &source.name);
    // For each source, the number of its records and the number removed.
    let mut counts = vec![[0u64; 2]; sources.len()];
    index.good.read().for_each_head(|meta| counts[source_of(meta.record)][0] += 1)?;
    let mut losses = flow.exchange(|losses| {
        let mut removed = removed.read();
        while let Some(first) = removed.peek()? {
            let (source, mut by_keeper) = (source_of(first.record), BTreeMap::new());
            removed.each_while(
                |row| source_of(row.record) == source,
                |row, _| {
                    *by_keeper.entry(source_of(row.keeper)).or_default() += 1;
                    Ok(())
                },
            )?;
            for (kept_source, records) in by_keeper {
                counts[source][1] += records;
                let (source, kept_source) = (AtFirst(source as u64), kept_source as u64);
                losses.push(Loss { source, kept_source, records }, ())?;
            }
        }
        Ok(())
    })?;
    flow.all_reduce(counts.as_flattened_mut(), u64::saturating_add)?;

    let mut shown = Losses::default();
    losses.each_group(|Loss { source: AtFirst(source), .. }, losses| {
        let mut by_keeper = BTreeMap::<usize, u64>::new();
        losses.for_each(|loss, ()| {
            *by_keeper.entry(loss.kept_source as usize).or_default() += loss.records
        })?;
        let lost_to = Vec::from_iter(
            by_keeper.into_iter().map(|(kept, records)| (kept, name(kept), records)),
        );
        shown.note(source as usize, &lost_to);
        lost_to.into_iter().try_for_each(|(_, kept_source, records)| {
            let source = Cell::Text(name(source as usize));
            table.row(&[source, Cell::Text(kept_source), Cell::Integer(records as i64)])
        })
    })?;
    table.finish()?;
    let own = sources.iter().zip(counts).filter(|(source, _)| !source.is_against);
    let count = own.map(|(source, [documents, removed])| SourceCount {
        source: source.name.clone(),
        documents,
        removed,
    });
    observer.summary.sources = Some(count.collect());
    observer.losses(shown)
}
