//! Divides the work of detecting the input files' formats among the processes of a run.
//!
//! Each process opens a share of the listed files, and tells the others what it found. Files are
//! keyed by name and size, so hosts whose listings differ still reach the later check that reports
//! the difference.

use std::sync::Arc;

use foldhash::HashMap;
use twox_hash::XxHash3_128;

use super::in_parallel;
use crate::error::Result;
use crate::io::ReadOptions;
use crate::io::format::deferred::FileMetadata;
use crate::io::format::detect::FormatProbe;
use crate::io::storage::StoredFile;
use crate::net::Broadcast;

/// What the processes have found out about the files of one side of a join.
pub struct Catalog {
    pub options: Arc<ReadOptions>,
    files: HashMap<u128, Arc<FileMetadata>>,
}

impl Catalog {
    /// Reads this process's share of the files' metadata, and gathers the rest from `peers`, which
    /// must all make this call. Without peers the catalog is empty.
    pub fn gather(
        files: &[&StoredFile],
        options: &ReadOptions,
        split_bytes: u64,
        peers: Option<&Broadcast>,
    ) -> Result<Self> {
        let mut catalog = Self { options: Arc::new(options.clone()), files: HashMap::default() };
        if let Some(peers) = peers {
            let read = |file: &StoredFile| {
                Some((key(file), FileMetadata::read(file.clone(), options, split_bytes)?))
            };
            let own = in_parallel(files[peers.share(files.len())].to_vec(), options, read)?;
            let all = peers.gather(own)?.into_iter().flatten().flatten();
            catalog.files.extend(all.map(|(key, metadata)| (key, Arc::new(metadata))));
        }
        Ok(catalog)
    }

    pub fn probe(&self, file: StoredFile) -> FormatProbe {
        match self.files.get(&key(&file)) {
            Some(metadata) => metadata.clone().probe(file, self.options.clone()),
            None => FormatProbe::new(file, &self.options),
        }
    }
}

fn key(file: &StoredFile) -> u128 {
    XxHash3_128::oneshot_with_seed(file.blob.size(), file.path.as_os_str().as_encoded_bytes())
}
