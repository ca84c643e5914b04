//! Finds exact copies (records with the same item), so that one node can stand for them all. Also
//! finds repeated ids.

use twox_hash::XxHash3_64;

use super::{Input, RecordIndex, ScannedRecord};
use crate::error::Result;
use crate::exec::rows::{Exchange, Hash, Rows, row};
use crate::humanize::counted_with;
use crate::pipeline::rows::{ExactDuplicate, RecordId};
use crate::setting::ID;

row! {
    struct Fingerprint { low: Hash, high: u64, record: RecordId };
    struct Id { hash: Hash, record: RecordId };
}

pub struct Collapser<'a> {
    input: &'a Input<'a>,
    /// The record number at which the `--against` side starts. Records on different sides never
    /// count as copies of each other.
    boundary: RecordId,
    fingerprints: Exchange<'a, Fingerprint>,
    ids: Exchange<'a, Id>,
}

pub struct Collapsed {
    pub duplicates: Rows<ExactDuplicate>,
    /// The number of pairs of records that are exact copies.
    pub pairs: u64,
    /// The number of distinct items.
    pub nodes: u64,
    pub warning: Option<String>,
}

impl<'a> Collapser<'a> {
    pub fn new(input: &'a Input<'a>) -> Self {
        let (fingerprints, ids) = (Exchange::new(input.flow), Exchange::new(input.flow));
        Self { input, boundary: RecordId(input.corpus.boundary()), fingerprints, ids }
    }

    #[inline]
    pub fn push(
        &mut self,
        &ScannedRecord { record, id, fingerprint, .. }: &ScannedRecord,
    ) -> Result<()> {
        let side = u64::from(record >= self.boundary);
        if !id.is_empty() {
            self.ids
                .push(Id { hash: Hash(XxHash3_64::oneshot(id.as_bytes()) ^ side), record }, ())?;
        }
        let Some([low, high]) = fingerprint else { return Ok(()) };
        self.fingerprints.push(Fingerprint { low: Hash(low ^ side), high, record }, ())
    }

    pub fn finish(self, index: &RecordIndex) -> Result<Collapsed> {
        let flow = self.input.flow;
        flow.begin("collapse");
        let (mut repeats, mut example) = (0, u64::MAX);
        self.ids.finish_repeated()?.each_group(|first, ids| {
            if let more @ 1.. = ids.count()? - 1 {
                (repeats, example) = (repeats + more, example.min(first.record.0));
            }
            Ok(())
        })?;

        let (mut nodes, mut pairs, mut copies, mut first) = (0, 0u64, 0, None::<Fingerprint>);
        let duplicates = self.fingerprints.finish()?.exchange(flow, |row, (), duplicates| {
            let Some(first) = first.filter(|first| (first.low, first.high) == (row.low, row.high))
            else {
                (nodes, copies, first) = (nodes + 1, 1, Some(row));
                return Ok(());
            };
            let node = first.record.node();
            if copies == 1 {
                duplicates.push(ExactDuplicate { record: first.record, node }, ())?;
            }
            (pairs, copies) = (pairs.saturating_add(copies), copies + 1);
            duplicates.push(ExactDuplicate { record: row.record, node }, ())
        })?;
        let duplicates = duplicates.into_rows()?;

        let [repeats, pairs, nodes] = flow.sums([repeats, pairs, nodes])?;
        let warning = (repeats > 0).then(|| {
            let (example, mut records) = (RecordId(flow.min(example)?), index.good.lookup());
            let id = records.find(example)?.map_or("", |(_, (_, name))| name.id);
            let id = flow.reduce(&id.to_owned(), |id, other| id.push_str(&other))?;
            let repeats = counted_with(repeats, "record", ["repeats", "repeat"]);
            Result::<_>::Ok(format!(
                "{repeats} an earlier id, such as {id:?}; {ID}='' names records by position"
            ))
        });
        Ok(Collapsed { duplicates, pairs, nodes, warning: warning.transpose()? })
    }
}
