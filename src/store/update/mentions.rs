//! Brings each id of the input, and of `--delete`, to the worker that holds its stored name.

use super::Night;
use crate::dataflow::read::{Input, Ledger};
use crate::error::{Error, Result};
use crate::input::Reader;
use crate::spill::{Sorted, row};
use crate::store::name_key;

row! {
    /// An id, at the home of its hash. `by` says how it came to be mentioned.
    pub struct Mention { key, sub, by, record, print } + Payload;
}

pub const FIELD: u64 = 0;
const PATH: u64 = 1;
pub const POSITION: u64 = 2;
pub const DELETION: u64 = 3;

impl Night<'_> {
    pub(super) fn mentions(&self, input: &Input, ledger: &Ledger) -> Result<Sorted<Mention>> {
        let (mut mentions, mut lines) = (self.crew.shuffle(), ledger.good.read());
        let mut mention = |id: &str, by, record, print| {
            let (key, sub) = name_key(id.as_bytes());
            mentions.send(
                self.homes.of(key),
                Mention { key, sub, by, record, print },
                id.as_bytes(),
            )
        };
        while let Some((line, id)) = lines.next()? {
            let by = match id {
                [] if input.corpus.is_whole_file(line.record) => PATH,
                [] => POSITION,
                _ => FIELD,
            };
            mention(&ledger.name(line, id), by, line.record, line.print)?;
        }
        if let (0, deletions) = (self.crew.index, self.update.deletions) {
            Reader::alone(deletions).read_all(|entry| {
                let place = || deletions.position(entry.number, entry.place.line);
                let record = entry
                    .record
                    .map_err(|reason| Error::failed(format!("{}: {reason}", place())))?;
                if let Some(id) = record.content.text().filter(|id| !id.is_empty()) {
                    mention(&id, DELETION, 0, 0)?;
                }
                Ok(true)
            })?;
        }
        mentions.finish()
    }
}

pub fn repeated(input: &Input, id: &str, first: Mention, second: Mention) -> Error {
    let file = |mention: Mention| input.corpus.file_name(input.corpus.file_of(mention.record));
    Error::failed(match second.by {
        DELETION => {
            format!("the id {id:?} is both in {} and in --delete; take it out of one", file(first))
        }
        _ => {
            let (first, second) = (file(first), file(second));
            let again = if first == second { String::new() } else { format!(" and {second}") };
            format!(
                "the id {id:?} is repeated in {first}{again}; a store needs each id once, \
                 so give each file once, mend the ids, or name another field with --id"
            )
        }
    })
}

pub fn unnamed(position: &str) -> Error {
    Error::failed(format!(
        "{position} has no id, and its position could be that of another record in the store; \
         name the ids' field with --id, or add --sync if this is the whole corpus"
    ))
}
