//! Commits a store's new generation, once its files have been written.

use super::Updater;
use crate::error::Result;
use crate::report::Changes;
use crate::store::files::{Compaction, Extent, PartList, Segment};
use crate::store::history::Commit;
use crate::store::writer::failpoint;
use crate::store::{Manifest, Snapshot};

impl Updater<'_> {
    /// Starts the manifest of the generation after `last`. It still lists the same records as
    /// `last`.
    pub(super) fn successor(&self, last: &Manifest, changes: Changes) -> Manifest {
        last.successor(Commit::new(self.update.command, changes), self.update.history)
    }

    /// Takes this worker's lists of newly written table parts, and returns the lists of all
    /// workers, once every worker can read those parts.
    pub(super) fn share_written(
        &self,
        lists: Vec<(usize, PartList)>,
    ) -> Result<Vec<(usize, PartList)>> {
        // Remote files are readable only after a sync. Local files only need to be closed, so their
        // sync is left until the end.
        if self.store.location().is_remote() {
            self.files.sync()?;
        }
        Ok(self.flow.gather(&lists)?.concat())
    }

    /// Merges as many segments as `extent` asks for, and makes every new file durable. Returns the
    /// next generation, which is not yet committed.
    pub(super) fn prepare(&self, manifest: Manifest, extent: Option<Extent>) -> Result<Snapshot> {
        let (flow, mut next) = (self.flow, self.store.with(manifest));
        failpoint("written");
        extent.map_or(Ok(()), |extent| self.compact(&mut next, extent))?;
        failpoint("merged");

        flow.begin("commit");
        let Manifest { stacks, feed, .. } = &mut next.manifest;
        let segments = stacks.iter_mut().flat_map(|stack| &mut stack.segments);
        for segment in segments.chain(feed.as_mut().map(|feed| &mut feed.segment)) {
            self.files.seal(segment, flow.index == 0)?;
        }
        self.files.sync()?;
        flow.barrier().map(|()| next)
    }

    pub(super) fn commit(&self, prepared: &Snapshot) -> Result<()> {
        self.flow.begin("publish");
        self.writer().map_or(Ok(()), |writer| writer.commit(&prepared.manifest))?;
        self.flow.barrier()
    }

    fn compact(&self, next: &mut Snapshot, extent: Extent) -> Result<()> {
        let flow = self.flow;
        let stacks = next.manifest.stacks.iter().enumerate();
        let added = Vec::from_iter(stacks.map(|(at, stack)| {
            let had = self.store.manifest.stacks.get(at).map_or(0, |stack| stack.segments.len());
            stack.segments.iter().skip(had).map(Segment::rows).sum()
        }));
        let compaction = Compaction::plan(next, &added, extent, self.files.sizes)?;
        if compaction.is_empty() {
            return Ok(());
        }
        flow.begin("merge");
        let lists = compaction.run(next, self.files, (flow.index, flow.peers), &|| flow.tick())?;
        compaction.apply(&mut next.manifest.stacks, self.share_written(lists)?);
        Ok(())
    }
}
