//! A result whose files are held back as drafts, and published when all are finished.
//!
//! Readers take every `part-*`, and `kept/` has fixed names. So where a run can be resumed, or can
//! give up a process that may yet wake, nothing is written under those names directly.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::ResultDir;
use crate::error::Result;
use crate::io::output::Sink;
use crate::io::output::disk::DRAFT_PREFIX;
use crate::io::output::folder::{Appears, DRAFTS, Draft, Drafts, Folder, IfTaken};
use crate::lock::lock;

pub struct HeldBack {
    /// Those that this process has finished, and that nobody has taken yet.
    drafts: Drafts,
    /// Whether processes of different attempts may conclude the run. The first one then wins.
    has_rivals: bool,
}

impl ResultDir {
    /// From now on, files are drafts. Whoever calls this must take and publish them.
    pub fn hold_back(&self, has_rivals: bool) {
        self.held_back.get_or_init(|| HeldBack { drafts: Drafts::default(), has_rivals });
    }

    pub fn folder(&self) -> &dyn Folder {
        &*self.folder
    }

    /// The drafts of those of `names` that have been finished, made durable.
    pub fn take_drafts(
        &self,
        names: impl IntoIterator<Item = PathBuf>,
    ) -> Result<Vec<(PathBuf, Draft)>> {
        let take = |name: PathBuf| lock(&self.held_back.get()?.drafts).remove_entry(&name);
        let (names, drafts): (Vec<_>, Vec<_>) = names.into_iter().filter_map(take).unzip();
        self.folder.sync_drafts(&drafts)?;
        Ok(names.into_iter().zip(drafts).collect())
    }

    /// Whether the draft is still there, or the file has been published. The earlier result must
    /// have been cleared, so that a file with the name can only be this run's.
    pub fn can_publish(&self, name: &Path, draft: &Draft) -> Result<bool> {
        Ok(self.folder.has_draft(draft)? || !self.folder.taken(&[name.into()])?.is_empty())
    }

    /// Gives the drafts their names, and makes that durable.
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

    /// What to do about a report or summary that is there already.
    pub(super) fn if_concluded(&self) -> IfTaken {
        let has_rivals = self.held_back.get().is_some_and(|held| held.has_rivals);
        if has_rivals { IfTaken::Leave } else { IfTaken::Replace }
    }

    /// An earlier run's drafts are kept for a run that may resume from them.
    pub(super) fn prepare_drafts(&self) -> Result<()> {
        match self.held_back.get() {
            Some(_) => self.folder.create_directory(DRAFTS.as_ref()),
            None => self.remove_drafts(),
        }
    }

    /// Removes the local drafts that were never published, and their directory.
    pub(super) fn remove_drafts(&self) -> Result<()> {
        let left = self.folder.list(DRAFTS.as_ref(), &|name| name.starts_with(DRAFT_PREFIX))?;
        self.folder.remove(&left.into_iter().map(|(name, _)| name).collect::<Vec<_>>())?;
        self.folder.remove_if_empty(DRAFTS.as_ref())
    }
}
