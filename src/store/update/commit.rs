//! Makes a generation whose files are written the store's own.

use super::Night;
use crate::error::Result;
use crate::output::disk;
use crate::store::files::{Segment, merge_part, parts_for, segments_to_merge};
use crate::store::writer::failpoint;
use crate::store::{Manifest, Snapshot};

impl Night<'_> {
    pub(super) fn commit(&self, mut manifest: Manifest) -> Result<Snapshot> {
        let crew = self.crew;
        failpoint("written");
        self.compact(&mut manifest)?;
        failpoint("merged");

        crew.begin("commit");
        let prefix = format!("{:06}-", manifest.generation);
        for segment in manifest.all_segments() {
            let own = segment.parts.iter().skip(crew.index).step_by(crew.peers);
            for part in own.filter(|part| part.name.starts_with(&prefix)) {
                disk::sync(&self.store.path.join(&part.name))?;
            }
        }
        crew.barrier()?;
        // Opening shows that every host can see the parts that the others wrote.
        let snapshot = Snapshot::of(&self.store.path, manifest)?;
        crew.barrier()?;
        if let (0, Some(writer)) = (crew.index, self.update.writer) {
            writer.commit(&snapshot.manifest)?;
        }
        crew.barrier().map(|()| snapshot)
    }

    fn compact(&self, manifest: &mut Manifest) -> Result<()> {
        let count @ 1.. = segments_to_merge(&manifest.segments) else { return Ok(()) };
        self.crew.begin("merge");
        let segments = manifest.segments.split_off(manifest.segments.len() - count);
        let parts = parts_for(segments.iter().map(Segment::bytes).sum());
        let newest =
            Snapshot::of(&self.store.path, Manifest { segments, feed: None, ..manifest.clone() })?;
        let keeps_deletions = !manifest.segments.is_empty();
        let merged = self.each_part(parts, |part| {
            merge_part(&newest, (part, parts), keeps_deletions, || self.crew.tick())
        })?;
        manifest.segments.push(merged);
        Ok(())
    }
}
