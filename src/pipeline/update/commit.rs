//! Makes a generation whose files are written the store's own.

use super::Updater;
use crate::error::Result;
use crate::io::output::disk;
use crate::store::files::{Segment, merge_part, parts_for, segments_to_merge};
use crate::store::writer::failpoint;
use crate::store::{Manifest, Snapshot};

impl Updater<'_> {
    /// Merges segments, and makes every part durable. The store is still as it was.
    pub(super) fn prepare(&self, mut manifest: Manifest) -> Result<Snapshot> {
        let flow = self.flow;
        failpoint("written");
        self.compact(&mut manifest)?;
        failpoint("merged");

        flow.begin("commit");
        let prefix = format!("{:06}-", manifest.generation);
        for segment in manifest.all_segments() {
            let own = segment.parts.iter().skip(flow.index).step_by(flow.peers);
            for part in own.filter(|part| part.name.starts_with(&prefix)) {
                disk::sync(&self.store.path.join(&part.name))?;
            }
        }
        flow.barrier()?;
        // Opening shows that every host can see the parts that the others wrote.
        let snapshot = self.store.with(manifest)?;
        flow.barrier().map(|()| snapshot)
    }

    pub(super) fn commit(&self, prepared: &Snapshot) -> Result<()> {
        self.writer().map_or(Ok(()), |writer| writer.commit(&prepared.manifest))?;
        self.flow.barrier()
    }

    fn compact(&self, manifest: &mut Manifest) -> Result<()> {
        let count @ 1.. = segments_to_merge(&manifest.segments) else { return Ok(()) };
        self.flow.begin("merge");
        let segments = manifest.segments.split_off(manifest.segments.len() - count);
        let parts = parts_for(segments.iter().map(Segment::bytes).sum());
        let newest = self.store.with(Manifest { segments, feed: None, ..manifest.clone() })?;
        let keeps_deletions = !manifest.segments.is_empty();
        let merged = self.each_part(parts, |part| {
            merge_part(&newest, (part, parts), keeps_deletions, || self.flow.tick())
        })?;
        manifest.segments.push(merged);
        Ok(())
    }
}
