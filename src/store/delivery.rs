//! Remembers whether the last generation's feed has reached a finished result.
//!
//! The store and the result directory cannot change in one step. So the feed's [`Address`] is made
//! durable before any of it is written, `summary.json` carries the feed's id, and a receipt
//! follows.
//! The invariant: a feed has been delivered exactly if it has a receipt, or the summary at its
//! address has its id.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::files::{FileName, damaged};
use super::writer::failpoint;
use super::{Manifest, Writer};
use crate::error::{Error, Result};
use crate::io::output::ResultDir;
use crate::io::output::folder::folder_at;

/// Where a feed was last sent.
#[derive(Serialize, Deserialize)]
pub(super) struct Address {
    pub directory: PathBuf,
    /// Version 0.1 wrote no address, and no id in its summaries.
    id: Option<String>,
    /// From `dedup`, whose result is whole but for this before the commit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<Value>,
}

impl Address {
    fn is_in(&self, summary: &Value, generation: u64) -> bool {
        summary["feed"].as_str() == self.id.as_deref() && summary["generation"] == generation
    }
}

/// A summary that cannot be parsed is someone else's.
pub(super) fn summary_in(directory: &Path) -> Result<Option<Value>> {
    let bytes = folder_at(directory).read("summary.json".as_ref(), u64::MAX)?;
    Ok(bytes.map(|bytes| serde_json::from_slice(&bytes).unwrap_or_default()))
}

impl Writer {
    /// Whether the last feed has yet to be delivered. This must come before `out` is cleared, for
    /// that may destroy the evidence.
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
        // This run replaces that result. If it has lost its summary, it was never whole. If not, it
        // was read or given up, and what a crash of this run leaves must not be taken for it.
        let is_torn = summary_in(directory)?.is_none()
            && folder_at(directory).has_directory("cluster-changes".as_ref())?;
        match is_torn {
            true => self.remove_receipt(manifest)?,
            false => self.write_address(manifest.generation, None)?,
        }
        Ok(is_torn)
    }

    /// Writes the receipt if a crash came between it and the summary.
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

    /// Notes that this generation's result goes to `out`, which has no summary yet.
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

    /// Follows `summary.json`. Should it fail, the next run finds that summary and tries again.
    pub fn note_delivery(&self, generation: u64) -> Result<()> {
        failpoint("summarised");
        self.write_receipt(generation)
    }

    pub(super) fn write_receipt(&self, generation: u64) -> Result<()> {
        self.store.write(&FileName::Receipt.of(generation), b"")
    }

    /// `None` once the result there has been replaced.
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
