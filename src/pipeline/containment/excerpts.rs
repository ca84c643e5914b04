//! The texts that the report shows. A passage may lie anywhere in its page, so the start of a page
//! will not do, and the pages are read once more when the passages are known.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::pipeline::read::Fetcher;
use crate::report::EXCERPT_BYTES;
use crate::report::passage::window;

/// The text to show for each of the `shown` records. `pairs` are those of them that stand together.
pub fn texts(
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
        // The report takes the longer text of a pair for the page.
        let from =
            window(text, passage_of[&page]).start.min(text.len() - EXCERPT_BYTES.min(text.len()));
        start(&text[text.floor_char_boundary(from)..])
    })?;
    Ok(starts.iter().map(|(&record, (_, text))| (record, text.clone())).chain(windows).collect())
}

/// What `make` makes of the text of each of these records, which ascend, on every worker.
fn read<T: serde::Serialize + serde::de::DeserializeOwned>(
    fetcher: &Fetcher,
    records: impl Iterator<Item = u64>,
    make: impl Fn(u64, &str) -> T,
) -> Result<BTreeMap<u64, T>> {
    let (input, mut made) = (fetcher.input, Vec::new());
    let mut own = records.filter(|&record| input.assignment.owner(record) == input.ctx.index);
    fetcher.each_draft(
        || Ok(own.next().map(|record| (record, record))),
        |number, record, _| {
            made.extend(record.content.text().map(|text| (number, make(number, &text))));
            Ok(())
        },
    )?;
    Ok(input.ctx.gather(&made)?.into_iter().flatten().collect())
}
