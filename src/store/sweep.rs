//! Removes a store's unneeded files: those of generations that are neither retained as history nor
//! being read, and those that failed updates have left.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use super::files::{FileName, Location, PartList};
use super::writer::CREATING;
use super::{Manifest, Writer, readers};
use crate::error::Result;
use crate::io::output::disk::DRAFT_PREFIX;

/// The names of the part files and list files that some manifests refer to, which must not be
/// removed.
#[derive(Default)]
struct Needed {
    names: HashSet<String>,
    /// For each list file already read, the key from which its parts have been added to `names`.
    lists: HashMap<String, u64>,
}

impl Needed {
    fn add(&mut self, store: &Location, manifest: &Manifest) -> Result<()> {
        let mut unseen = Vec::new();
        for segment in manifest.all_segments() {
            for list in &segment.lists {
                let from = segment.from.max(list.first);
                if let Some(file) = &list.file {
                    if self.lists.get(&file.name).is_some_and(|&seen| seen <= from) {
                        continue;
                    }
                    self.lists.insert(file.name.clone(), from);
                    self.names.insert(file.name.clone());
                }
                unseen.push((list, from));
            }
        }
        PartList::load(unseen.iter().map(|&(list, _)| list), store)?;
        for (list, from) in unseen {
            let parts = list.parts(store)?.iter().filter(|part| part.last >= from);
            self.names.extend(parts.map(|part| part.name.clone()));
        }
        Ok(())
    }
}

impl Writer {
    /// Fails if any file that `manifest` names is missing. Returns the names of all the store's
    /// files.
    pub(super) fn check_files(&self, manifest: &Manifest) -> Result<BTreeSet<String>> {
        let (names, mut needed) = (BTreeSet::from_iter(self.store.names()?), Needed::default());
        needed.add(&self.store, manifest)?;
        // An NFS listing may be out of date, so check each unlisted file directly.
        for name in needed.names.iter().filter(|&name| !names.contains(name)) {
            self.store.has(name)?.then_some(()).ok_or_else(|| self.store.missing(name))?;
        }
        Ok(names)
    }

    /// Removes the files in `names` that are unneeded once `manifest` is committed. Ignores errors,
    /// because such a file only wastes space and the next update tries again.
    pub(super) fn sweep(&self, manifest: &Manifest, names: BTreeSet<String>) {
        if let Ok(stale) = self.stale(manifest, names) {
            self.remove(stale);
        }
    }

    /// Removes the files that a failed update wrote, to free their space.
    pub fn abandon(&self) {
        let (store, token) = (&self.store, self.token());
        let (Ok(manifest), Ok(mut names)) = (Manifest::load(store), store.names()) else { return };
        if store.is_remote() {
            let is_own = |name: &String| FileName::parse(name).is_some() && name.contains(&token);
            names.retain(|name| is_own(name) && !self.may_have_committed.load(Relaxed));
            self.remove(names);
        } else if let Some(manifest) = manifest {
            self.sweep(&manifest, names.into_iter().collect());
        } else if store.has(CREATING) == Ok(true) {
            names.retain(|name| FileName::parse(name).is_some());
            self.remove(names);
        }
    }

    fn stale(&self, manifest: &Manifest, names: BTreeSet<String>) -> Result<Vec<String>> {
        let (store, latest, mut needed) = (&self.store, manifest.generation, Needed::default());
        let archives = names.iter().filter_map(|name| FileName::parse(name));
        let archives =
            archives.filter(|&(kind, of)| kind == FileName::Archive && of < manifest.oldest());
        let expired = Vec::from_iter(archives.map(|(_, generation)| generation));
        let mut held = readers::held(store, &expired, &self.owner.name())?;
        held.extend(manifest.oldest()..latest);
        needed.add(store, manifest)?;
        for &generation in &held {
            // If this generation's manifest is missing, fail and so remove nothing: a later writer
            // may have rolled back to the generation, and then removed that manifest.
            let name = FileName::Archive.of(generation);
            needed.add(
                store,
                &Manifest::load_file(store, &name)?.ok_or_else(|| store.missing(&name))?,
            )?;
        }
        let is_stale = |name: &String| match FileName::parse(name) {
            // Keeps a future generation's files in S3, where a writer that has lost its lease may
            // still commit them, until another writer commits that generation.
            Some((_, generation)) if generation > latest => !store.is_remote(),
            Some((FileName::Part | FileName::List, _)) => !needed.names.contains(name),
            Some((FileName::Archive | FileName::Readers, of)) => {
                of != latest && !held.contains(&of)
            }
            Some((FileName::Address | FileName::Receipt, generation)) => generation != latest,
            None => name.starts_with(DRAFT_PREFIX) || name == CREATING,
        };
        Ok(names.into_iter().filter(is_stale).collect())
    }

    fn remove(&self, stale: Vec<String>) {
        // Sync first, or a power cut could restore an older manifest that needs these files.
        if stale.is_empty() || self.store.sync().is_err() {
            return;
        }
        // Removes old manifests first, so that no remaining manifest names a removed file.
        let is_archive =
            |name: &String| FileName::parse(name).is_some_and(|it| it.0 == FileName::Archive);
        let (archives, others): (Vec<_>, Vec<_>) = stale.into_iter().partition(is_archive);
        let paths = |names: Vec<String>| Vec::from_iter(names.into_iter().map(PathBuf::from));
        if self.store.folder.remove(&paths(archives)).is_err() {
            return;
        } else if self.store.is_remote() {
            return drop(self.store.folder.remove(&paths(others)));
        }
        others.iter().for_each(|name| drop(readers::remove_unless_read(&self.store.path, name)));
    }
}
