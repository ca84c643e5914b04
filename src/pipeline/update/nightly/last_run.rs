//! What a store saves of its last `dedup` run: enough to recognise the same input again, and to
//! write the same result for it.

use foldhash::HashMap;

use super::super::id_refs::IdHash;
use super::super::owners::FIRST_STORED;
use super::super::segment::NewSegment;
use super::NightlyWorker;
use crate::error::Result;
use crate::exec::rows::{Packer, Rows, Unpacker, row};
use crate::io::Source;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::removal::Removed;
use crate::pipeline::rows::{RecordId, Score, StoreKey};
use crate::report::Summary;
use crate::store::files::Table;
use crate::store::manifest::{Feed, LastRun};
use crate::store::{Manifest, name_key};
use crate::text::mix;

row! {
    /// A record, with the key and subkey that it would have in the store's `removed` table.
    struct Keyed { key: StoreKey, sub: u64, record: RecordId };
    struct KeyOf { record: RecordId, key: u64, sub: u64 };
}

impl LastRun {
    pub(super) fn show(self, summary: &mut Summary) {
        (summary.removed, summary.clusters, summary.clustered) =
            (Some(self.removed), self.clusters, self.clustered);
    }
}

impl<'a> NightlyWorker<'a> {
    /// Hashes the records' ids and fingerprints and the ids to delete, to recognise a repeated run.
    /// The hashes are summed, so their order does not matter.
    pub(super) fn digest(&self, index: &RecordIndex, deleted: &Rows<IdHash>) -> Result<[u64; 2]> {
        let add = |sum: [u64; 2], more: [u64; 2]| [0, 1].map(|at| sum[at].wrapping_add(more[at]));
        let (mut sum, boundary) = ([0; 2], index.corpus.boundary());
        index.good.each(|meta, (_, name)| {
            let (key, sub) = name_key(index.id(meta, name).as_bytes());
            let hashes = [key, sub].map(|half| mix(half ^ meta.fingerprint));
            sum = add(sum, if meta.record.0 < boundary { hashes } else { hashes.map(mix) });
            Ok(())
        })?;
        deleted.read().for_each_head(|IdHash { key, sub }| {
            sum = add(sum, [key.0, sub].map(|half| mix(!half)))
        })?;
        Ok(self.input.flow.gather(&sum)?.into_iter().fold([0; 2], add))
    }

    /// Assigns the id `generation:position` to each input record that is known only by its line or
    /// row number.
    pub(super) fn name_positions(&self, index: &mut RecordIndex, generation: u64) -> Result<()> {
        index.good = index.good.read().map(|meta, (rank, name), named| {
            let (corpus, RecordId(record)) = (self.input.corpus, meta.record);
            if !name.id.is_empty() || corpus.is_whole_file(record) || record >= corpus.boundary() {
                return named.push(meta, (rank, name));
            }
            named
                .push(meta, (rank, name.with_id(&format!("{generation}:{}", index.position(meta)))))
        })?;
        Ok(())
    }

    /// Returns each input record's key in the store's `removed` table: the hash of its id. If ids
    /// may repeat, the subkey also includes the fingerprint and the count of earlier equal records.
    fn keyed(&self, index: &RecordIndex) -> Result<Rows<Keyed>> {
        let (append, boundary) =
            (self.updater.store.manifest.settings.append, index.corpus.boundary());
        let keyed = self.input.flow.exchange(|keyed| {
            index.good.read().each_while(
                |meta| meta.record.0 < boundary,
                |meta, (_, name)| {
                    let (key, sub) = name_key(index.id(meta, name).as_bytes());
                    let sub = if append { sub ^ meta.fingerprint } else { sub };
                    keyed.push(Keyed { key: StoreKey(key), sub, record: meta.record }, ())
                },
            )
        })?;
        let (mut last, mut earlier) = (None, 0);
        keyed.map(|row @ Keyed { key, sub, .. }, (), keyed| {
            earlier = if last.replace((key, sub)) == Some((key, sub)) { earlier + 1 } else { 0 };
            keyed.push(Keyed { sub: sub.wrapping_add(earlier), ..row }, ())
        })
    }

    /// Builds the rows of the store's `removed` table: for each record that this run removes, the
    /// score, and the id and source of the record kept instead.
    pub(super) fn evidence(
        &self,
        index: &RecordIndex,
        removed: &Rows<Removed>,
    ) -> Result<NewSegment<'a>> {
        let (mut segment, mut value) = (NewSegment::new(self.updater), Packer::default());
        let sources = index.corpus.sources();
        let keys = self
            .keyed(index)?
            .read()
            .exchange(self.input.flow, |Keyed { key, sub, record }, (), keys| {
                keys.push(KeyOf { record, key: key.0, sub }, ())
            })?;
        keys.join(removed, |(KeyOf { key, sub, .. }, ()), (row, keeper)| {
            value.start().word(row.score.0).text(keeper);
            if let Some(source) = sources.get(Source::place_of(row.keeper.0, sources)) {
                value.text(&source.name);
            }
            segment.put(Table::Removed, key, sub, &value)
        })?;
        Ok(segment)
    }

    /// Writes this run's removals (`evidence`) into the store, and records the run in `manifest`.
    pub(super) fn remember(
        &self,
        manifest: &mut Manifest,
        digest: [u64; 2],
        evidence: NewSegment,
        summary: &Summary,
    ) -> Result<LastRun> {
        let segment = evidence.write_feed()?;
        manifest.feed = Some(Feed { directory: self.out()?.absolute(), segment });
        let Summary { clusters, clustered, removed, .. } = *summary;
        Ok(*manifest.last_run.insert(LastRun {
            digest,
            removed: removed.unwrap_or(0),
            clusters,
            clustered,
        }))
    }

    /// Reads from the store the records that the last run removed. The kept record's number is not
    /// stored, so each `keeper` is a stand-in number that identifies only the right source.
    pub(super) fn removed_before(&self, index: &RecordIndex) -> Result<Rows<Removed>> {
        let (flow, keyed, mut kept) = (self.input.flow, self.keyed(index)?, Vec::new());
        let mut stored = self.updater.store.read_for(Table::Removed, &keyed);
        let sources = index.corpus.sources().iter();
        let sources: HashMap<_, _> =
            sources.filter_map(|source| Some((&*source.name, source.first_record()?))).collect();
        let removed = keyed.read().exchange(flow, |Keyed { key, sub, record }, (), removed| {
            let Some(mut fields) = stored.get(key.0, sub)?.map(Unpacker) else { return Ok(()) };
            let score = Score(fields.word());
            let name = fields.text(&mut kept).to_owned();
            let keeper = sources.get(fields.text(&mut kept)).unwrap_or(&FIRST_STORED.0);
            removed.push(Removed { record, keeper: RecordId(*keeper), score }, &name)
        });
        removed?.into_rows()
    }
}
