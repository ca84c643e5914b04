//! Keeps a result's files unpublished (the code calls them drafts) until all are finished.
//!
//! Readers take every `part-*`, and `kept/` has fixed names. So if a run can be resumed, or can go
//! on without a stalled process that may wake again, nothing is written directly under those names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::ResultDir;
use crate::error::Result;
use crate::io::output::Sink;
use crate::io::output::disk::DRAFT_PREFIX;
use crate::io::output::folder::{Appears, DRAFTS, Draft, Drafts, Folder, IfTaken};
use crate::lock::lock;

pub struct HeldBack {
    /// The unpublished files that this process has finished, until `take_drafts` collects them.
    drafts: Drafts,
    /// Whether processes from different attempts at the run may each write the report and summary.
    /// If so, the first to write wins.
    has_rivals: bool,
}

impl ResultDir {
    /// Makes the files written from now on stay unpublished. The caller must collect them with
    /// [`Self::take_drafts`] and publish them.
    pub fn hold_back(&self, has_rivals: bool) {
        self.held_back.get_or_init(|| HeldBack { drafts: Drafts::default(), has_rivals });
    }

    pub fn folder(&self) -> &dyn Folder {
        &*self.folder
    }

    /// Takes the finished but unpublished files that are among `names`, and flushes them to disk.
    pub fn take_drafts(
        &self,
        names: impl IntoIterator<Item = PathBuf>,
    ) -> Result<Vec<(PathBuf, Draft)>> {
        let take = |name: PathBuf| lock(&self.held_back.get()?.drafts).remove_entry(&name);
        let (names, drafts): (Vec<_>, Vec<_>) = names.into_iter().filter_map(take).unzip();
        self.folder.sync_drafts(&drafts)?;
        Ok(names.into_iter().zip(drafts).collect())
    }

    /// Whether the unpublished file still exists, or has already been published as `name`. The
    /// earlier result must have been cleared, so that a file called `name` can only be this run's.
    pub fn can_publish(&self, name: &Path, draft: &Draft) -> Result<bool> {
        Ok(self.folder.has_draft(draft)? || !self.folder.taken(&[name.into()])?.is_empty())
    }

    /// Moves unpublished files to their final names, and flushes the directories to disk.
    pub fn publish(&self, drafts: &[(PathBuf, Draft)]) -> Result<()> {
        self.folder.publish(drafts)?;
        let directories: BTreeSet<_> =
            drafts.iter().filter_map(|(name, _)| name.parent()).collect();
        self.folder.sync(&directories.into_iter().map(PathBuf::from).collect::<Vec<_>>())
    }

    pub(super) fn sink(&self, name: PathBuf) -> Sink {
        let held_back =
            self.held_back.get().map(|held| Appears::WhenPublished(held.drafts.clone()));
        Sink::Planned(self.folder.clone(), name, held_back.unwrap_or(Appears::AtOnce))
    }

    /// Whether an existing report or summary is replaced, or left because another attempt at this
    /// run may have written it.
    pub(super) fn if_concluded(&self) -> IfTaken {
        let has_rivals = self.held_back.get().is_some_and(|held| held.has_rivals);
        if has_rivals { IfTaken::Leave } else { IfTaken::Replace }
    }

    /// If this run delays publishing, creates the directory for unpublished files and keeps any
    /// already there, since it may resume from them. Otherwise removes an earlier run's.
    pub(super) fn prepare_drafts(&self) -> Result<()> {
        match self.held_back.get() {
            Some(_) => self.folder.create_directory(DRAFTS.as_ref()),
            None => self.remove_drafts(),
        }
    }

    /// Removes the local files that were never published, and their directory.
    pub(super) fn remove_drafts(&self) -> Result<()> {
        let left = self.folder.list(DRAFTS.as_ref(), &|name| name.starts_with(DRAFT_PREFIX))?;
        self.folder.remove(&left.into_iter().map(|(name, _)| name).collect::<Vec<_>>())?;
        self.folder.remove_if_empty(DRAFTS.as_ref())
    }
}
