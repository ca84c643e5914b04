//! Tracks whether the last generation's change feed has been written to a finished result.
//!
//! The store and the result directory cannot change atomically together. So the feed's [`Address`]
//! is made durable first, then the result is written with the feed's id in `summary.json`, and last
//! a receipt file is written in the store. The invariant: a feed has been delivered if and only if
//! it has a receipt, or the summary at its address has its id.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::files::{FileName, damaged};
use super::writer::failpoint;
use super::{Manifest, Writer};
use crate::error::{Error, Result};
use crate::io::output::ResultDir;
use crate::io::output::folder::folder_at;

/// The result directory to which a generation's change feed was last sent.
#[derive(Serialize, Deserialize)]
pub(super) struct Address {
    pub directory: PathBuf,
    /// The change feed's id. `None` for version 0.1, which wrote no address and no id in summaries.
    id: Option<String>,
    /// The `summary.json` of a `dedup`, saved so that a later run can write it after a crash. The
    /// rest of that result is complete before the commit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<Value>,
}

impl Address {
    fn is_in(&self, summary: &Value, generation: u64) -> bool {
        summary["feed"].as_str() == self.id.as_deref() && summary["generation"] == generation
    }
}

/// Reads `summary.json` in `directory`, if there is one. A file that cannot be parsed is not ours,
/// and is returned as JSON null.
pub(super) fn summary_in(directory: &Path) -> Result<Option<Value>> {
    let bytes = folder_at(directory).read("summary.json".as_ref(), u64::MAX)?;
    Ok(bytes.map(|bytes| serde_json::from_slice(&bytes).unwrap_or_default()))
}

impl Writer {
    /// Whether the last change feed has yet to be written to a finished result. Call this before
    /// clearing `out`, because the summary there may be the only proof of delivery.
    pub fn owes_feed(&self, manifest: &Manifest, out: Option<&ResultDir>) -> Result<bool> {
        if manifest.feed.is_none() || !manifest.settings.kind().has_clusters() {
            return Ok(false);
        } else if !self.is_delivered(manifest)? {
            return Ok(true);
        }
        let Some(Address { directory, .. }) = &self.address(manifest)? else { return Ok(false) };
        if out.is_none_or(|out| out.absolute() != *directory) {
            return Ok(false);
        }
        // This run overwrites the result that holds the feed. If that result has tables but no
        // summary, it was incomplete, so the feed is owed again. Otherwise forget its address, so
        // that what a crash of this run leaves there is not mistaken for it.
        let is_torn = summary_in(directory)?.is_none()
            && folder_at(directory).has_directory("cluster-changes".as_ref())?;
        match is_torn {
            true => self.remove_receipt(manifest)?,
            false => self.write_address(manifest.generation, None)?,
        }
        Ok(is_torn)
    }

    /// Whether the generation's change feed is in a finished result. Also writes the receipt, if a
    /// run crashed after writing `summary.json` but before the receipt.
    pub(super) fn is_delivered(&self, manifest: &Manifest) -> Result<bool> {
        if self.store.has(&FileName::Receipt.of(manifest.generation))? {
            return Ok(true);
        }
        let Some(address) = self.address(manifest)? else { return Ok(false) };
        let summary = summary_in(&address.directory)?;
        let is_delivered =
            summary.is_some_and(|summary| address.is_in(&summary, manifest.generation));
        if is_delivered {
            folder_at(&address.directory).sync(&[PathBuf::new()])?;
            self.write_receipt(manifest.generation)?;
        }
        Ok(is_delivered)
    }

    pub(super) fn remove_receipt(&self, manifest: &Manifest) -> Result<()> {
        self.store.remove(&FileName::Receipt.of(manifest.generation))
    }

    /// Records in the store that this generation's result goes to `out`. Call this before writing
    /// `summary.json` there.
    pub fn begin_delivery(
        &self,
        manifest: &Manifest,
        out: &ResultDir,
        summary: Option<Value>,
    ) -> Result<()> {
        let address = Address { directory: out.absolute(), id: manifest.feed_id(), summary };
        self.write_address(manifest.generation, Some(address))?;
        failpoint("addressed");
        Ok(())
    }

    /// Records that the result is complete. Call this after writing `summary.json`. If it fails,
    /// the next run finds that summary and tries again.
    pub fn note_delivery(&self, generation: u64) -> Result<()> {
        failpoint("summarised");
        self.write_receipt(generation)
    }

    pub(super) fn write_receipt(&self, generation: u64) -> Result<()> {
        self.store.write(&FileName::Receipt.of(generation), b"")
    }

    /// Returns where the generation's change feed was sent, or `None` if that result was replaced.
    pub(super) fn address(&self, manifest: &Manifest) -> Result<Option<Address>> {
        let name = FileName::Address.of(manifest.generation);
        let Some(bytes) = self.store.read(&name)? else {
            let directory = manifest.feed.as_ref().map(|feed| feed.directory.clone());
            return Ok(directory.map(|directory| Address { directory, id: None, summary: None }));
        };
        let address: Option<Address> = serde_json::from_slice(&bytes)
            .map_err(|_| damaged(&self.store.path_of(&name), "it names no directory"))?;
        // In S3, a `dedup` that never committed this generation may have left its own address.
        Ok(address.filter(|address| !self.store.is_remote() || address.id == manifest.feed_id()))
    }

    fn write_address(&self, generation: u64, address: Option<Address>) -> Result<()> {
        let bytes = serde_json::to_vec(&address)
            .map_err(|cause| Error::failed(format!("cannot note where the feed goes: {cause}")))?;
        self.store.write(&FileName::Address.of(generation), &bytes)
    }
}
