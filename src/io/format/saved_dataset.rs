//! The JSON files that Hugging Face's `datasets` library saves beside its Arrow shards. They hold
//! no records, but are copied so that the library can load `kept/` as it loaded the input.

use std::io;
use std::path::Path;
use std::sync::Arc;

use serde_json::Value;
use twox_hash::XxHash3_64;

use super::chunk::{Chunks, Frame};
use super::copy::Kept;
use super::extent::Extent;
use super::file::InputFile;
use super::lines::Lines;
use super::{FileReader, Numbering, Parser};
use crate::io::codec::Sink;
use crate::io::storage::StoredFile;
use crate::io::{ReadOptions, RecordLimits};

const STATE: &str = "state.json";
const INFO: &str = "dataset_info.json";
const SPLITS: &str = "dataset_dict.json";
const MAX_BYTES: u64 = 16 << 20;

/// A directory's files, grouped by their role in any Hugging Face datasets saved there.
#[derive(Default)]
pub struct Parts {
    pub descriptions: Vec<InputFile>,
    /// Cached results of the `datasets` library's `map` and `filter`.
    /// Reading them would repeat rows.
    pub caches: Vec<StoredFile>,
    pub others: Vec<StoredFile>,
}

pub fn take_apart(files: Vec<StoredFile>) -> Parts {
    let is_state = |file: &&StoredFile| {
        file.path.ends_with(STATE)
            && json_of(&*file.blob).is_ok_and(|state| state["_data_files"].is_array())
    };
    let datasets: foldhash::HashSet<_> = files
        .iter()
        .filter(is_state)
        .filter_map(|file| file.path.parent())
        .map(Path::to_owned)
        .collect();
    let mut parts = Parts::default();
    for file in files {
        let is_within = file.path.parent().is_some_and(|directory| datasets.contains(directory));
        match file.path.file_name().and_then(|name| name.to_str()).unwrap_or_default() {
            name if is_within && [STATE, INFO].contains(&name)
                || name == SPLITS && !datasets.is_empty() =>
            {
                parts
                    .descriptions
                    .push(InputFile { reader: Arc::new(Description), ..InputFile::new(file) })
            }
            name if is_within && name.starts_with("cache-") => parts.caches.push(file),
            _ => parts.others.push(file),
        }
    }
    parts
}

fn json_of(blob: &dyn crate::io::storage::Blob) -> io::Result<Value> {
    Ok(serde_json::from_slice(&blob.open()?.read_vec(0, blob.size().min(MAX_BYTES) as usize)?)?)
}

struct Description;

impl FileReader for Description {
    fn chunks(&self, _: &InputFile, _: &Extent, _: &RecordLimits) -> io::Result<Box<dyn Chunks>> {
        Ok(Box::new(std::iter::empty::<Frame>()))
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Lines.parser(options)
    }

    fn extents(&self, _: &InputFile, _: u64) -> Vec<Extent> {
        Vec::new()
    }

    fn numbering(&self) -> Numbering {
        Numbering::Rows
    }

    fn layout(&self) -> Value {
        Value::Null
    }

    fn copy(
        &self,
        file: &InputFile,
        _: Kept<'_>,
        limits: &RecordLimits,
        to: Sink,
    ) -> io::Result<()> {
        if !file.path.ends_with(STATE) {
            return io::copy(&mut file.stream(0, limits)?.0, to).map(drop);
        }
        // Change the fingerprint, because the `datasets` library assumes that equal fingerprints
        // mean equal rows.
        let mut state = json_of(&*file.blob)?;
        if let Some(fingerprint) = state.get_mut("_fingerprint") {
            *fingerprint =
                format!("{:016x}", XxHash3_64::oneshot(fingerprint.to_string().as_bytes())).into();
        }
        to.write_all(format!("{state:#}").as_bytes())
    }
}
