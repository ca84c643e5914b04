//! The checkpoint once every table is written: the drafts of their parts, what the summary and the
//! report will say, and the gaps that `kept/` is to have.

use std::path::PathBuf;

use super::Resume;
use super::stage::{Stage, StageId, all};
use super::work_dir::WorkDir;
use crate::error::{Error, Result};
use crate::io::output::ResultDir;
use crate::io::output::folder::Draft;
use crate::lock::lock;
use crate::pipeline::Observer;
use crate::pipeline::observer::Snapshot;
use crate::pipeline::results::kept::{Count, Gap, Gaps, writer_of};
use crate::setting::WORK_DIR;

const NAME: &str = "tables";
const PARTS: u64 = 0;
const GAPS: u64 = 1;
const COUNTS: u64 = 2;
/// What the observer had noted, and whether the run writes `kept/`. Only the first part has it.
const OUTCOME: u64 = 3;

impl<'a> Resume<'a> {
    /// Drafts are good only for the directory that they were written for.
    pub(super) fn result_stage(
        &self,
        name: &str,
        also: &[u8],
    ) -> Option<(&'a WorkDir, &'a ResultDir, Stage<'a>)> {
        let (work, directory) = self.work.zip(self.directory)?;
        let place = directory.absolute();
        let also = [place.as_os_str().as_encoded_bytes(), also].concat();
        Some((work, directory, self.stage(work, name, &also)))
    }

    /// If the tables were finished, gives the gaps where the run has any to leave.
    pub fn load_tables(&mut self, observer: &mut Observer) -> Result<Option<Option<Gaps>>> {
        let Some((work, directory, stage)) = self.result_stage(NAME, &[]) else { return Ok(None) };
        let ctx = self.input.ctx;
        // Nobody publishes before every process has noted what. So if one that is left has no note,
        // nothing has been published, and otherwise no other tables will do.
        let own = *lock(&work.run.tables);
        let notes = ctx.gather(&own)?;
        let published = notes[0].filter(|_| notes.iter().all(|note| *note == notes[0]));
        let ids = stage.ids()?;
        for id in published.map_or(ids, |id| vec![id]) {
            ctx.begin("resume");
            if stage.is_finished(id)?
                && let Some(gaps) = self.adopt(&stage, id, directory, observer)?
            {
                *lock(&work.run.tables) = Some(id);
                return Ok(Some(gaps));
            }
        }
        published.map_or(Ok(None), |_| {
            Err(Error::failed(format!(
                "the tables that this run was publishing have changed, or their checkpoint in \
                 {WORK_DIR} has; run again"
            )))
        })
    }

    /// Loads a finished checkpoint, unless some of its drafts are gone.
    fn adopt(
        &mut self,
        stage: &Stage,
        id: StageId,
        directory: &ResultDir,
        observer: &mut Observer,
    ) -> Result<Option<Option<Gaps>>> {
        let ctx = self.input.ctx;
        let (mut gaps, mut counts) = (ctx.shuffle(), ctx.shuffle());
        let (mut parts, mut outcome) = (Vec::<(PathBuf, Draft)>::new(), None::<(Snapshot, bool)>);
        for part in stage.own_parts(id) {
            stage.read(&part, |kind, batch| match kind {
                PARTS => batch.values(|part| parts.push(part)),
                GAPS => batch.rows(|gap: Gap, _| gaps.send(writer_of(gap.file, ctx), gap, &[])),
                COUNTS => batch
                    .rows(|count: Count, _| counts.send(writer_of(count.file, ctx), count, &[])),
                _ => batch.values(|value| outcome = Some(value)),
            })?;
        }
        let gaps =
            Gaps { gaps: gaps.finish()?.into_rows()?, counts: counts.finish()?.into_rows()? };
        let mut has_drafts = true;
        for (name, draft) in &parts {
            has_drafts = has_drafts && directory.can_publish(name, draft)?;
        }
        if !all(ctx, has_drafts)? {
            return Ok(None);
        }
        let outcome = ctx.gather(&outcome)?.into_iter().flatten().next();
        let (snapshot, has_gaps) =
            outcome.ok_or_else(|| Error::internal("a checkpoint has no summary"))?;
        observer.restore(snapshot);
        observer.summary.resumed_splits = self.input.corpus.split_count() as u64;
        observer.summary.resumed_stages = vec!["matches".into(), NAME.into()];
        self.parts = parts;
        Ok(Some(has_gaps.then_some(gaps)))
    }

    pub fn save_tables(&mut self, observer: &Observer, gaps: Option<&Gaps>) -> Result<()> {
        let Some((work, directory, stage)) = self.result_stage(NAME, &[]) else { return Ok(()) };
        let ctx = self.input.ctx;
        ctx.begin("checkpoint");
        self.parts = directory.take_drafts(directory.part_names(ctx.index))?;
        let id = stage.new_id()?;
        let name = stage.part_name(id, ctx.index as u64);
        let mut part = stage.create(&name)?;
        self.parts.iter().try_for_each(|draft| part.push_value(PARTS, draft))?;
        if let Some(Gaps { gaps, counts }) = gaps {
            let (mut gaps, mut counts) = (gaps.read(), counts.read());
            while let Some((gap, _)) = gaps.next()? {
                part.push(GAPS, gap, &[])?;
            }
            while let Some((count, _)) = counts.next()? {
                part.push(COUNTS, count, &[])?;
            }
        }
        if ctx.index == 0 {
            part.push_value(OUTCOME, &(observer.snapshot(), gaps.is_some()))?;
        }
        part.seal()?;
        work.folder.sync(&[name, stage.directory.clone()])?;
        // The note says that every part is there.
        ctx.barrier()?;
        *lock(&work.run.tables) = Some(id);
        Ok(())
    }
}
