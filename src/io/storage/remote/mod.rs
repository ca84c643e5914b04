//! Objects in S3, and files on the web and the Hugging Face Hub, as a [`Storage`]. Results reach S3
//! through the same client.
//!
//! [`listing`] finds the objects that an input URL names. Each becomes a [`blob`], read by range
//! requests that fail if the object has changed since the listing. [`read_ahead`] prefetches
//! ranges.

mod blob;
mod bucket;
mod cache;
mod certificates;
mod config;
mod credentials;
mod diagnose;
mod http;
mod hub;
mod inputs;
mod lease;
mod listing;
mod object;
mod objects;
mod profile;
mod read_ahead;
mod retry;
mod route;
mod runtime;
mod transport;
mod upload;

use std::path::{Path, PathBuf};

pub use bucket::{Bucket, split_url};
pub use inputs::RemoteInputs;
pub use lease::{LOCK_PREFIX, Lease};
pub use objects::{ETag, Objects};
pub use runtime::{Task, block_on, concurrently};
pub use upload::{Multipart, PartSize, Upload};

use super::{Listed, Locations, Storage, StoredFile};
use crate::error::{Error, IoContext, Result};
use crate::net::Control;

/// A variable of the environment, unless it is empty.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn is_web(path: &Path) -> bool {
    path.to_str().is_some_and(|url| url.starts_with("http://") || url.starts_with("https://"))
}

pub fn is_remote(path: &Path) -> bool {
    is_web(path) || is_listed_once(path)
}

/// Whether one process lists this input and sends the listing to the others: true for S3 and the
/// Hugging Face Hub.
pub fn is_listed_once(path: &Path) -> bool {
    split_url(path).is_some() || hub::is_hub(path)
}

/// An input path or URL as results and messages show it, with any secrets removed from a web URL.
pub fn shown(argument: &Path) -> String {
    let text = argument.display().to_string();
    if is_web(argument) { http::without_secrets(&text) } else { text }
}

pub struct Remote;

impl Storage for Remote {
    fn handles(&self, argument: &Path, _: &Locations) -> bool {
        is_remote(argument)
    }

    fn list(&self, argument: &Path, locations: &Locations, _: &Control) -> Result<Vec<Listed>> {
        let inputs = locations
            .remote
            .as_ref()
            .ok_or_else(|| Error::internal("a URL is read outside a run"))?;
        if let Some((bucket, key)) = split_url(argument) {
            return inputs.list_objects(argument, bucket, key);
        } else if hub::is_hub(argument) {
            return inputs.list_on_hub(argument);
        }
        let path = PathBuf::from(shown(argument));
        let blob = inputs.list_web_file(argument).cannot("read", &path)?;
        Ok(Vec::from_iter(blob.map(|blob| Listed::File(StoredFile { path, depth: 1, blob }))))
    }
}
