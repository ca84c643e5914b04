//! The texts that the report of a containment join quotes. The smaller text of a pair, the passage,
//! may lie anywhere in the larger, the page. So the report quotes the part of the page around it.

use std::collections::BTreeMap;

use super::{Fetcher, Input};
use crate::error::Result;
use crate::pipeline::rows::{Node, NodeId};
use crate::report::EXCERPT_BYTES;
use crate::report::passage::window;

/// Returns the text to quote for each of the `shown` records. For the longer record of each of
/// `pairs`, that is the part around the shorter record's text.
pub fn passages(
    fetcher: &Fetcher,
    shown: &[u64],
    pairs: &[(u64, u64)],
) -> Result<BTreeMap<u64, String>> {
    let start = |text: &str| text[..text.floor_char_boundary(EXCERPT_BYTES)].to_owned();
    let starts = read(fetcher, shown.iter().copied(), |_, text| (text.len(), start(text)))?;
    let mut passage_of = BTreeMap::new();
    for (a, b) in
        pairs.iter().filter_map(|(a, b)| starts.get_key_value(a).zip(starts.get_key_value(b)))
    {
        let ((&page, (length, _)), (_, (_, passage))) =
            if a.1.0 >= b.1.0 { (a, b) } else { (b, a) };
        if *length > EXCERPT_BYTES {
            passage_of.entry(page).or_insert(passage);
        }
    }
    let windows = read(fetcher, passage_of.keys().copied(), |page, text| {
        // Keep the excerpt at full length, because the report treats the longer text of a pair as
        // the containing one.
        let from =
            window(text, passage_of[&page]).start.min(text.len() - EXCERPT_BYTES.min(text.len()));
        start(&text[text.floor_char_boundary(from)..])
    })?;
    Ok(starts.iter().map(|(&record, (_, text))| (record, text.clone())).chain(windows).collect())
}

/// Applies `make` to the text of each of `records`, which must be in ascending order. Every worker
/// gets all the results.
fn read<T: serde::Serialize + serde::de::DeserializeOwned>(
    fetcher: &Fetcher,
    records: impl Iterator<Item = u64>,
    make: impl Fn(u64, &str) -> T,
) -> Result<BTreeMap<u64, T>> {
    let (Input { flow, assignment, .. }, mut made) = (fetcher.input, Vec::new());
    let mut own = records.filter(|&record| assignment.owner(record) == flow.index);
    let own =
        flow.sort(|rows| own.try_for_each(|record| rows.push(Node { node: NodeId(record) }, ())))?;
    fetcher.each_draft(own, |Node { node: NodeId(number) }, record, _| {
        made.extend(record.content.text().map(|text| (number, make(number, &text))));
        Ok(())
    })?;
    Ok(flow.gather(&made)?.into_iter().flatten().collect())
}
