//! Brings each id of the input, and of `--delete`, to the worker that holds its stored name.

use super::Updater;
use crate::error::{Error, Result};
use crate::exec::spill::{Rows, Sorted, row, text};
use crate::io::Reader;
use crate::pipeline::read::{Input, RecordIndex};
use crate::setting::{DELETE, ID, SYNC};
use crate::store::name_key;

row! {
    /// An id, at the owner of its hash. `by` says how it came to be mentioned.
    pub struct IdRef { key, sub, by, record, fingerprint, fingerprint_high } + Payload;
    /// The half of a good record's fingerprint that its [`RecordIndex`] leaves out.
    pub struct HighHalf { fingerprint_high };
}

pub const FIELD: u64 = 0;
const PATH: u64 = 1;
pub const POSITION: u64 = 2;
pub const DELETION: u64 = 3;

impl Updater<'_> {
    /// Only a store that shares nodes needs `high_halves`.
    pub(super) fn id_refs(
        &self,
        input: &Input,
        record_index: &RecordIndex,
        high_halves: Option<&Rows<HighHalf>>,
    ) -> Result<Sorted<IdRef>> {
        self.ctx.begin("compare");
        let (mut id_refs, mut lines) = (self.ctx.shuffle(), record_index.good.read());
        let mut id_ref = |id: &str, by, record, [fingerprint, fingerprint_high]: [u64; 2]| {
            let (key, sub) = name_key(id.as_bytes());
            id_refs.send(
                self.partitioner.of(key),
                IdRef { key, sub, by, record, fingerprint, fingerprint_high },
                id.as_bytes(),
            )
        };
        let mut high_halves = high_halves.map(Rows::read);
        while let Some((line, id)) = lines.next()? {
            let high_half = high_halves.as_mut().map_or(Ok(None), |halves| halves.next())?;
            let fingerprint =
                [line.fingerprint, high_half.map_or(0, |(half, _)| half.fingerprint_high)];
            let by = match id {
                [] if input.corpus.is_whole_file(line.record) => PATH,
                [] => POSITION,
                _ => FIELD,
            };
            let name = record_index.name(line, id);
            id_ref(input.corpus.split_name(&name).0, by, line.record, fingerprint)?;
        }
        if let (0, Some(deletions)) = (self.ctx.index, self.update.deletions) {
            Reader::alone(deletions).read_all(|entry| {
                let place = || deletions.position(entry.number, entry.place.line);
                let record = entry
                    .record
                    .map_err(|reason| Error::failed(format!("{}: {reason}", place())))?;
                if let Some(id) = record.content.text().filter(|id| !id.is_empty()) {
                    id_ref(&id, DELETION, 0, [0; 2])?;
                }
                Ok(true)
            })?;
        }
        id_refs.finish()
    }
}

pub fn refuse_repeats(input: &Input, mut id_refs: Sorted<IdRef>) -> Result<()> {
    while let Some((first, _)) = id_refs.next()? {
        if let Some((second, id)) =
            id_refs.next_if(|next| (next.key, next.sub) == (first.key, first.sub))?
        {
            return Err(repeated(input, text(id), first, second));
        }
    }
    input.ctx.barrier()
}

pub fn repeated(input: &Input, id: &str, first: IdRef, second: IdRef) -> Error {
    let file = |id_ref: IdRef| input.corpus.file_name(input.corpus.file_of(id_ref.record));
    Error::failed(match second.by {
        DELETION => {
            format!("the id {id:?} is both in {} and in {DELETE}; take it out of one", file(first))
        }
        _ => {
            let (first, second) = (file(first), file(second));
            let again = if first == second { String::new() } else { format!(" and {second}") };
            format!(
                "the id {id:?} is repeated in {first}{again}; a store needs each id once, \
                 so give each file once, mend the ids, or name another field with {ID}"
            )
        }
    })
}

pub fn unnamed(position: &str) -> Error {
    Error::failed(format!(
        "{position} has no id, and its position could be that of another record in the store; \
         name the ids' field with {ID}, or add {SYNC} if this is the whole corpus"
    ))
}
