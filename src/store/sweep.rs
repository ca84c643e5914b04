//! Removes the files that no generation needs: those of generations that are neither held nor being
//! read, and those that failed updates have left.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use super::files::{FileName, Location, PartList};
use super::writer::CREATING;
use super::{Manifest, Writer, readers};
use crate::error::Result;
use crate::io::output::disk::DRAFT_PREFIX;

/// The parts and lists that some generations name.
#[derive(Default)]
struct Needed {
    names: HashSet<String>,
    /// For each list that has been read, the key from which its parts are among `names`.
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
    /// Fails unless every file that the manifest names is there. Gives the names of all that are.
    pub(super) fn check_files(&self, manifest: &Manifest) -> Result<BTreeSet<String>> {
        let (names, mut needed) = (BTreeSet::from_iter(self.store.names()?), Needed::default());
        needed.add(&self.store, manifest)?;
        // NFS may list a directory as it was a moment ago.
        for name in needed.names.iter().filter(|&name| !names.contains(name)) {
            self.store.has(name)?.then_some(()).ok_or_else(|| self.store.missing(name))?;
        }
        Ok(names)
    }

    /// Removes those of `names` that are stale once `manifest` is committed. A stale file only takes
    /// room, so whatever goes wrong here is left for the next update.
    pub(super) fn sweep(&self, manifest: &Manifest, names: BTreeSet<String>) {
        if let Ok(stale) = self.stale(manifest, names) {
            self.remove(stale);
        }
    }

    /// Gives back the room that a failed update took.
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
            // A later writer may have rolled back to it, and only then let its manifest go. So nothing
            // is removed without that manifest.
            let name = FileName::Archive.of(generation);
            needed.add(
                store,
                &Manifest::load_file(store, &name)?.ok_or_else(|| store.missing(&name))?,
            )?;
        }
        let is_stale = |name: &String| match FileName::parse(name) {
            // In S3 a writer that has lost its lease may still commit these. Once another has
            // committed their generation, it no longer can.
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
        // Until the manifest is durable, a power cut may bring back one that needs these files.
        if stale.is_empty() || self.store.sync().is_err() {
            return;
        }
        // Manifests go first, so that none is left that names a file which has gone.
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
