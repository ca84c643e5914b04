//! The files of one commit of a repository on the Hub.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex};

use serde::Deserialize;

use super::{Address, Hub};
use crate::io::storage::remote::bucket::ObjectInfo;
use crate::io::storage::remote::http::WebFile;
use crate::io::storage::remote::listing::{Keys, WILDCARDS};
use crate::lock::lock;

type Tree = Arc<[ObjectInfo]>;

pub struct Commit {
    hub: Arc<Hub>,
    pub repository: Address,
    id: String,
    /// Cached listings, keyed by directory and by whether the listing is recursive. Many input
    /// arguments may name files in one directory.
    trees: Mutex<BTreeMap<(String, bool), Tree>>,
}

#[derive(Deserialize)]
struct Entry {
    r#type: String,
    path: String,
    #[serde(default)]
    size: u64,
    /// A hash of the file's content. Checkpoints stay valid across commits while it is unchanged.
    oid: Option<String>,
}

impl Commit {
    pub fn new(hub: Arc<Hub>, repository: Address, id: String) -> Self {
        Self { hub, repository, id, trees: Mutex::default() }
    }

    pub fn file(&self, info: &ObjectInfo) -> WebFile {
        let Address { kind, owner, name, .. } = &self.repository;
        // The Hub's download URLs start with `datasets/` for a data set, but have no prefix for a
        // model.
        let kind = if *kind == "models" { "" } else { kind };
        let parts = [kind, owner, name, "resolve", &self.id].into_iter().chain(info.key.split('/'));
        WebFile::on_hub(self.hub.clone(), self.hub.url(parts), info.size)
    }

    /// The files in the directory that holds `path`, in the order of their paths. A directory with
    /// a wildcard is seldom a real one, so all that lies beneath the plain one above it is listed.
    async fn tree_above(&self, path: &str, is_deep: bool) -> io::Result<Tree> {
        let parent = |path| str::rsplit_once(path, '/').map_or("", |(directory, _)| directory);
        let (directory, is_deep) = match parent(path).find(WILDCARDS) {
            Some(wildcard) => (parent(&path[..wildcard]), true),
            None => (parent(path), is_deep),
        };
        let asked = (directory.to_owned(), is_deep);
        if let Some(files) = lock(&self.trees).get(&asked) {
            return Ok(files.clone());
        }
        let Address { kind, owner, name, .. } = &self.repository;
        let parts = ["api", kind, owner, name, "tree", &self.id].into_iter();
        let mut url = self.hub.url(parts.chain(directory.split('/')));
        url.set_query(is_deep.then_some("recursive=true"));
        let (mut next, mut files) = (Some(url), Vec::new());
        while let Some(url) = next {
            let entries: Vec<Entry>;
            (entries, next) = match self.hub.json(&url).await {
                Err(error) if error.kind() == ErrorKind::NotFound && files.is_empty() => break,
                page => page?,
            };
            files.extend(entries.into_iter().filter(|entry| entry.r#type == "file").map(|entry| {
                let etag = entry.oid.or_else(|| Some(self.id.clone()));
                ObjectInfo { key: entry.path, size: entry.size, etag }
            }));
        }
        files.sort();
        Ok(lock(&self.trees).entry(asked).or_insert(files.into()).clone())
    }
}

impl Keys for Commit {
    async fn find(&self, key: &str) -> io::Result<Option<ObjectInfo>> {
        Ok(self.tree_above(key, false).await?.iter().find(|file| file.key == key).cloned())
    }

    async fn files(&self, prefix: &str) -> io::Result<Vec<ObjectInfo>> {
        let files = self.tree_above(prefix, true).await?;
        Ok(files.iter().filter(|file| file.key.starts_with(prefix)).cloned().collect())
    }
}
