//! Sends each id in the input or in `--delete` to the worker that looks that id up in the store.

use super::Updater;
use crate::error::{Error, Result};
use crate::exec::rows::{Exchange, Rows, Stream, Text, field, row};
use crate::io::{Corpus, Reader};
use crate::pipeline::read::RecordIndex;
use crate::pipeline::rows::{RecordId, StoreKey};
use crate::setting::{DELETE, ID, SYNC};
use crate::store::files::{Name, TableReader};
use crate::store::name_key;

field! {
    /// Where an id came from: a record's field, a file's path, a record's position, or `--delete`.
    pub struct Mention;
}

impl Mention {
    pub const FIELD: Self = Self(0);
    const PATH: Self = Self(1);
    pub const POSITION: Self = Self(2);
    pub const DELETION: Self = Self(3);
}

row! {
    /// An id from the input or `--delete`. `key` and `sub` are the halves of the id's hash, and
    /// `low` and `high` are the halves of its record's fingerprint.
    pub struct IdRef { key: StoreKey, sub: u64, by: Mention, record: RecordId, low: u64, high: u64 } with Text;
    pub struct IdHash { key: StoreKey, sub: u64 } as Set;
    /// The high 64 bits of a readable record's fingerprint, which [`RecordIndex`] does not keep.
    pub struct HighHalf { record: RecordId, high: u64 };
}

impl Updater<'_> {
    /// Returns this worker's share of the ids in the input and `--delete`, sorted by hash.
    /// `high_halves` may be empty unless identical records share a node in this store.
    pub(super) fn id_refs(
        &self,
        index: &RecordIndex,
        high_halves: &Rows<HighHalf>,
    ) -> Result<Stream<IdRef>> {
        self.flow.begin("compare");
        let (mut id_refs, mut high_halves) = (Exchange::new(self.flow), high_halves.lookup());
        let mut mention = |id: &str, by, record, [low, high]: [u64; 2]| {
            let (key, sub) = name_key(id.as_bytes());
            id_refs.push(IdRef { key: StoreKey(key), sub, by, record, low, high }, id)
        };
        let boundary = index.corpus.boundary();
        index.good.read().each_while(
            |meta| meta.record.0 < boundary,
            |meta, (_, name)| {
                let by = match name.id {
                    "" if index.corpus.is_whole_file(meta.record.0) => Mention::PATH,
                    "" => Mention::POSITION,
                    _ => Mention::FIELD,
                };
                let fingerprint =
                    [meta.fingerprint, high_halves.head(meta.record)?.map_or(0, |half| half.high)];
                mention(&index.id(meta, name), by, meta.record, fingerprint)
            },
        )?;
        self.each_deletion(|id| mention(id, Mention::DELETION, RecordId(0), [0; 2]))?;
        id_refs.finish()
    }

    /// On worker 0, calls `each` with every id in the `--delete` files. Other workers do nothing.
    fn each_deletion(&self, mut each: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let (0, Some(deletions)) = (self.flow.index, self.update.deletions) else { return Ok(()) };
        Reader::alone(deletions).read_all(|entry| {
            let place = || deletions.position(entry.number, entry.place.line);
            let record =
                entry.record.map_err(|reason| Error::failed(format!("{}: {reason}", place())))?;
            let id = record.content.text().filter(|id| !id.is_empty());
            id.map_or(Ok(()), |id| each(&id)).map(|()| true)
        })?;
        Ok(())
    }

    pub(super) fn deleted_ids(&self) -> Result<Rows<IdHash>> {
        let ids = self.flow.exchange(|ids| {
            self.each_deletion(|id| {
                let (key, sub) = name_key(id.as_bytes());
                ids.push(IdHash { key: StoreKey(key), sub }, ())
            })
        });
        ids?.into_rows()
    }

    /// Fails if an id is both in the input and in `--delete`, or is repeated in the input. A store
    /// made with `--append` allows repeats in the input.
    pub(super) fn refuse_repeated_ids(&self, index: &RecordIndex) -> Result<()> {
        let mut last = None::<IdRef>;
        self.id_refs(index, &self.flow.no_rows())?.each(|id_ref, id| {
            let same = last
                .replace(id_ref)
                .filter(|last| (last.key, last.sub) == (id_ref.key, id_ref.sub));
            let may_repeat = |first: &IdRef| match id_ref.by {
                Mention::DELETION => first.by == Mention::DELETION,
                _ => self.store.manifest.settings.append,
            };
            same.filter(|first| !may_repeat(first))
                .map_or(Ok(()), |first| Err(repeated(index.corpus, id, first, id_ref)))
        })?;
        self.flow.barrier()
    }
}

/// Calls `each` with the subkey and `Name` of every stored record whose id hashes to `key` and
/// `low`. Only a store made with `--append` can have several.
pub fn each_named(
    names: &mut TableReader,
    key: StoreKey,
    low: u64,
    mut each: impl FnMut(u64, Name) -> Result<()>,
) -> Result<()> {
    names.each_of(key.0, |sub, name| {
        let name = Name::decode(name);
        if name.label.unwrap_or(sub) == low { each(sub, name) } else { Ok(()) }
    })
}

pub fn repeated(corpus: &Corpus, id: &str, first: IdRef, second: IdRef) -> Error {
    let file = |id_ref: IdRef| corpus.file_name(corpus.file_of(id_ref.record.0));
    Error::failed(match second.by {
        Mention::DELETION => {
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
