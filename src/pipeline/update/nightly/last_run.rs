//! What a store remembers of its last night: enough to know the same records again, and to give
//! the same result for them.

use foldhash::HashMap;

use super::super::id_refs::IdRef;
use super::super::segment::NewSegment;
use super::NightlyWorker;
use crate::error::Result;
use crate::exec::rows::{Packer, Rows, Unpacker};
use crate::io::Source;
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::removal::Removed;
use crate::pipeline::rows::{FIRST_STORED, RecordId, Score};
use crate::report::Summary;
use crate::store::files::Table;
use crate::store::manifest::{Feed, LastRun};
use crate::store::{Manifest, Recovery, name_key};
use crate::text::mix;

impl LastRun {
    pub(super) fn show(self, summary: &mut Summary) {
        (summary.removed, summary.clusters, summary.clustered) =
            (Some(self.removed), self.clusters, self.clustered);
    }
}

impl<'a> NightlyWorker<'a> {
    /// A sum over the records' names and fingerprints, so that their order plays no part.
    pub(super) fn digest(&self, index: &RecordIndex) -> Result<[u64; 2]> {
        let add = |sum: [u64; 2], more: [u64; 2]| [0, 1].map(|at| sum[at].wrapping_add(more[at]));
        let mut sum = [0; 2];
        index.good.each(|meta, (_, name)| {
            let (key, sub) = name_key(index.id(meta, name).as_bytes());
            sum = add(sum, [key, sub].map(|half| mix(half ^ meta.fingerprint)));
            Ok(())
        })?;
        Ok(self.input.flow.gather(&sum)?.into_iter().fold([0; 2], add))
    }

    /// Gives each record that is named by its line or row an id, with the generation before that.
    pub(super) fn name_positions(&self, index: &mut RecordIndex, generation: u64) -> Result<()> {
        index.good = index.good.read().map(|meta, (rank, name), named| {
            if !name.id.is_empty() || self.input.corpus.is_whole_file(meta.record.0) {
                return named.push(meta, (rank, name));
            }
            named
                .push(meta, (rank, name.with_id(&format!("{generation}:{}", index.position(meta)))))
        })?;
        Ok(())
    }

    /// Sees to a last run that died after its commit. Says whether this run's tables are written
    /// already, which they are if it repeats that run in the same directory.
    pub(super) fn finish_last_run(&self, is_repeat: bool, observer: &mut Observer) -> Result<bool> {
        let recovery = match self.updater.writer() {
            Some(writer) => {
                let repeat = is_repeat.then_some(self.nightly.settings);
                writer.recover(&self.updater.store.manifest, self.out()?, repeat)?
            }
            None => Recovery::Needless,
        };
        let recovery = self.input.flow.gather(&recovery)?.swap_remove(0);
        if let Recovery::Finished(directory) = &recovery {
            observer.warn(format!(
                "the last run died after its commit; its result in {} is now finished",
                directory.display()
            ));
        }
        Ok(recovery == Recovery::LeftToThisRun)
    }

    /// Tonight's removals, as the store keeps them.
    pub(super) fn evidence(
        &self,
        index: &RecordIndex,
        removed: &Rows<Removed>,
    ) -> Result<NewSegment<'a>> {
        let (mut segment, mut value) = (NewSegment::new(self.updater), Packer::default());
        let sources = index.corpus.sources();
        removed.read().join(&index.good, |(row, keeper), (meta, (_, name))| {
            let (key, sub) = name_key(index.id(meta, name).as_bytes());
            value.start().word(row.score.0).text(keeper);
            if let Some(source) = sources.get(Source::place_of(row.keeper.0, sources)) {
                value.text(&source.name);
            }
            segment.put(Table::Removed, key, sub, &value)
        })?;
        Ok(segment)
    }

    /// Writes the `evidence` into the store, and notes the run in its manifest.
    pub(super) fn remember(
        &self,
        manifest: &mut Manifest,
        digest: [u64; 2],
        evidence: NewSegment,
        summary: &Summary,
    ) -> Result<LastRun> {
        let segment = evidence.write("feed", self.input.flow.no_rows(), Vec::new())?;
        manifest.feed = Some(Feed { directory: self.out()?.absolute(), segment });
        let Summary { clusters, clustered, removed, .. } = *summary;
        Ok(*manifest.last_run.insert(LastRun {
            digest,
            removed: removed.unwrap_or(0),
            clusters,
            clustered,
        }))
    }

    /// The records that the last run removed. Of a keeper's number, only its source is right.
    pub(super) fn removed_before(&self, index: &RecordIndex) -> Result<Rows<Removed>> {
        let (flow, mut stored, mut kept) =
            (self.input.flow, self.updater.store.read(Table::Removed), Vec::new());
        let sources = index.corpus.sources().iter();
        let sources: HashMap<_, _> =
            sources.filter_map(|source| Some((&*source.name, source.first_record()?))).collect();
        let removed = self.updater.id_refs(index, &flow.no_rows())?.exchange(
            flow,
            |IdRef { key, sub, record, .. }, _, removed| {
                let Some(mut fields) = stored.get(key.0, sub)?.map(Unpacker) else { return Ok(()) };
                let score = Score(fields.word());
                let name = fields.text(&mut kept).to_owned();
                let keeper = sources.get(fields.text(&mut kept)).unwrap_or(&FIRST_STORED.0);
                removed.push(Removed { record, keeper: RecordId(*keeper), score }, &name)
            },
        );
        removed?.into_rows()
    }
}
