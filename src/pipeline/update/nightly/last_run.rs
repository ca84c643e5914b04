//! What a store remembers of its last night: enough to know the same records again, and to give
//! the same result for them.

use super::super::id_refs::IdRef;
use super::super::segment::NewSegment;
use super::NightlyWorker;
use crate::error::{Error, Result};
use crate::exec::spill::{Packer, RowWriter, Rows, Unpacker, row, text};
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::results::{Evidence, Removal, member_rows};
use crate::pipeline::rows::Label;
use crate::pipeline::search::Search;
use crate::report::Summary;
use crate::store::files::Table;
use crate::store::manifest::{Feed, LastRun};
use crate::store::{Manifest, Recovery, name_key};
use crate::text::mix;

row! {
    /// At the record's owner. The tail is its row of [`Table::Removed`].
    struct RemovedBefore { record } + Payload;
}

impl LastRun {
    pub(super) fn show(self, summary: &mut Summary) {
        (summary.removed, summary.clusters, summary.clustered) =
            (Some(self.removed), self.clusters, self.clustered);
    }
}

impl NightlyWorker<'_> {
    /// A sum over the records' names and fingerprints, so that their order plays no part.
    pub(super) fn digest(&self, index: &RecordIndex) -> Result<[u64; 2]> {
        let add = |sum: [u64; 2], more: [u64; 2]| [0, 1].map(|at| sum[at].wrapping_add(more[at]));
        let (mut records, mut sum) = (index.good.read(), [0; 2]);
        while let Some((meta, tail)) = records.next()? {
            let (key, sub) = name_key(self.id_in(&index.name(meta, tail)).as_bytes());
            sum = add(sum, [key, sub].map(|half| mix(half ^ meta.fingerprint)));
        }
        Ok(self.input.ctx.gather(&sum)?.into_iter().fold([0; 2], add))
    }

    /// Gives each record that is named by its line or row an id, with the generation before that.
    pub(super) fn name_positions(&self, index: &mut RecordIndex, generation: u64) -> Result<()> {
        let (mut records, mut named) = (index.good.read(), RowWriter::new(&self.input.ctx.pool));
        while let Some((meta, tail)) = records.next()? {
            let (rank, name) = tail.split_at(meta.rank_bytes as usize);
            if !self.id_in(text(name)).is_empty() || self.input.corpus.is_whole_file(meta.record) {
                named.push(meta, tail)?;
            } else {
                let id = format!("{generation}:{}", index.name(meta, tail));
                named.push(meta, &[rank, id.as_bytes()].concat())?;
            }
        }
        index.good = named.finish();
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
        let recovery = self.input.ctx.gather(&recovery)?.swap_remove(0);
        if let Recovery::Finished(directory) = &recovery {
            observer.warn(format!(
                "the last run died after its commit; its result in {} is now finished",
                directory.display()
            ));
        }
        Ok(recovery == Recovery::LeftToThisRun)
    }

    /// Writes tonight's removals into the store, and notes the run in its manifest.
    pub(super) fn remember(
        &self,
        manifest: &mut Manifest,
        digest: [u64; 2],
        evidence: &Rows<Evidence>,
        summary: &Summary,
    ) -> Result<LastRun> {
        let (mut segment, mut rows) = (NewSegment::new(self.updater), evidence.read());
        let (mut id, mut value) = (Vec::new(), Packer::default());
        while let Some((Evidence { score }, names)) = rows.next()? {
            let mut names = Unpacker(names);
            let (key, sub) = name_key(self.id_in(names.text(&mut id)).as_bytes());
            let kept = self.id_in(names.text(&mut id));
            segment.put(Table::Removed, key, sub, value.start().word(score).text(kept))?;
        }
        let (directory, segment) = (self.out()?.absolute(), segment.write("feed", Vec::new())?);
        manifest.feed = Some(Feed { directory, segment });
        let Summary { clusters, clustered, .. } = *summary;
        let removed = self.input.ctx.sum(evidence.count())?;
        Ok(*manifest.last_run.insert(LastRun { digest, removed, clusters, clustered }))
    }

    /// Writes `removed/` and `kept/` as the last run did.
    pub(super) fn repeat_removals(
        &self,
        index: &RecordIndex,
        observer: &mut Observer,
    ) -> Result<()> {
        let (&Search { ctx, partitioner, .. }, updater) = (&self.search, self.updater);
        let mut id_refs = updater.id_refs(self.input, index, None)?;
        let (mut stored, mut removed) = (updater.store.read(Table::Removed), ctx.shuffle());
        while let Some((IdRef { key, sub, record, .. }, _)) = id_refs.next()? {
            if let Some(value) = stored.get(key, sub)? {
                removed.send(partitioner.of(record), RemovedBefore { record }, value)?;
            }
        }
        let removed = removed.finish()?.into_rows()?;
        let (mut rows, mut labels) = (removed.read(), RowWriter::new(&ctx.pool));
        while let Some((RemovedBefore { record }, _)) = rows.next()? {
            labels.push(Label { node: record, label: record }, &[])?;
        }
        let members = member_rows(ctx, partitioner, index, &updater.no_rows(), &labels.finish())?;

        let mut removal =
            Removal::new(&self.search, &updater.update.hashing.criterion, &self.tables);
        let (mut members, mut removed, mut kept) = (members.read(), removed.read(), Vec::new());
        while let Some((_, value)) = removed.next()? {
            let (member, tail) =
                members.next()?.ok_or_else(|| Error::failed("a record has no name"))?;
            let mut fields = Unpacker(value);
            let score = f64::from_bits(fields.word());
            removal.remove(
                member.open(tail).1,
                &self.name_of_stored(fields.text(&mut kept)),
                score,
            )?;
        }
        self.write_kept(index, &removal.finish(observer)?.into_rows()?)
    }
}
