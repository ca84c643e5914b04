//! The checkpoint made once every result table is written. It holds the list of the tables'
//! unpublished files, the data for the summary and the report, and the ranges to omit from `kept/`.

use std::path::PathBuf;

use super::Resume;
use super::saved::{PartWriter, Saved, Sections};
use super::stage::Stage;
use super::work_dir::WorkDir;
use crate::error::{Error, Result};
use crate::exec::rows::Dataflow;
use crate::io::output::ResultDir;
use crate::io::output::folder::Draft;
use crate::lock::lock;
use crate::pipeline::Observer;
use crate::pipeline::observer::Snapshot;
use crate::pipeline::results::kept::Gaps;
use crate::setting::WORK_DIR;

const NAME: &str = "tables";

/// Unpublished files, each with the name that it is to have.
pub type Drafts = Vec<(PathBuf, Draft)>;

struct FinishedTables {
    parts: Drafts,
    /// The ranges to omit from `kept/`. `None` if the run does not write `kept/`.
    gaps: Option<Gaps>,
    observed: Snapshot,
}

impl Saved for FinishedTables {
    fn save(&self, flow: Dataflow, part: &mut PartWriter) -> Result<()> {
        part.value(&self.parts)?;
        part.value(&(flow.index == 0).then_some((&self.observed, self.gaps.is_some())))?;
        let Some(Gaps { gaps, counts, edits }) = &self.gaps else { return Ok(()) };
        part.rows(gaps)?;
        part.rows(counts)?;
        part.rows(edits)
    }

    fn load(sections: &mut Sections) -> Result<Self> {
        let parts = sections.values::<Drafts>()?.into_iter().flatten().collect();
        let (observed, has_gaps) = sections
            .shared::<Option<(Snapshot, bool)>>()?
            .ok_or_else(|| Error::internal("a checkpoint has no summary"))?;
        let gaps =
            Gaps { gaps: sections.rows()?, counts: sections.rows()?, edits: sections.rows()? };
        Ok(Self { parts, gaps: has_gaps.then_some(gaps), observed })
    }
}

impl<'a> Resume<'a> {
    /// Calls `write_tables`, unless a checkpoint shows that the tables are written. Then writes
    /// `kept/`, if there are ranges to omit, and publishes the result. `also` is whatever the
    /// tables depend on besides the input and the settings.
    pub fn result(
        &self,
        also: &str,
        observer: &mut Observer,
        write_tables: impl FnOnce(&mut Observer) -> Result<Option<Gaps>>,
    ) -> Result<()> {
        let Some((work, directory, stage)) = self.result_stage(NAME, also.as_bytes()) else {
            return self.finish(Vec::new(), write_tables(observer)?, observer);
        };
        if let Some(FinishedTables { parts, gaps, observed }) = load(work, directory, &stage)? {
            observer.restore(observed);
            observer.summary.resumed_splits = self.input.corpus.split_count() as u64;
            observer.summary.resumed_stages = vec!["matches".into(), NAME.into()];
            return self.finish(parts, gaps, observer);
        }
        let gaps = write_tables(observer)?;
        stage.flow.begin("checkpoint");
        let parts = directory.take_drafts(directory.part_names(stage.flow.index))?;
        let tables = FinishedTables { parts, gaps, observed: observer.snapshot() };
        let (id, part) = stage.save(&tables)?;
        work.folder.sync(&[part, stage.directory.clone()])?;
        // Wait until every worker has saved its file, so that only a complete checkpoint is
        // remembered.
        stage.flow.barrier()?;
        *lock(&work.run.tables) = Some(id);
        self.finish(tables.parts, tables.gaps, observer)
    }

    /// Returns the checkpoints of a stage that writes result files, or `None` without a work
    /// directory and an output directory. They are keyed by the output's path too, because
    /// unpublished files are valid only there.
    pub(super) fn result_stage(
        &self,
        name: &str,
        also: &[u8],
    ) -> Option<(&'a WorkDir, &'a ResultDir, Stage<'a>)> {
        let (work, directory) = self.work.zip(self.directory)?;
        let place = directory.absolute();
        let also = [place.as_os_str().as_encoded_bytes(), also].concat();
        Some((work, directory, self.checkpoints(work, name, &also)))
    }
}

/// Loads the latest checkpoint of the result tables whose unpublished files all still exist.
fn load(work: &WorkDir, directory: &ResultDir, stage: &Stage) -> Result<Option<FinishedTables>> {
    // No process publishes until all have remembered the checkpoint's id. So if any surviving
    // process lacks the id, nothing was published. Otherwise publishing may have begun, and only
    // that checkpoint may be used.
    let own = *lock(&work.run.tables);
    let notes = stage.flow.gather(&own)?;
    let published = notes[0].filter(|_| notes.iter().all(|note| *note == notes[0]));
    for id in published.map_or(stage.ids()?, |id| vec![id]) {
        let Some(tables) = stage.load::<FinishedTables>(id)? else { continue };
        let mut has_drafts = true;
        for (name, draft) in &tables.parts {
            has_drafts = has_drafts && directory.can_publish(name, draft)?;
        }
        if stage.flow.all(has_drafts)? {
            *lock(&work.run.tables) = Some(id);
            return Ok(Some(tables));
        }
    }
    published.map_or(Ok(None), |_| {
        Err(Error::failed(format!(
            "the tables that this run was publishing have changed, or their checkpoint in \
             {WORK_DIR} has; run again"
        )))
    })
}
