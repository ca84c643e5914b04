//! From an `s3://` or `hf://` argument to objects: one key, all under a prefix, or those that a glob matches.
//! They are chosen and named as the files of a directory tree with the same paths would be.

use std::collections::BTreeSet;
use std::io;
use std::path::PathBuf;

use glob::{MatchOptions, Pattern};

use super::bucket::{Bucket, ObjectInfo};
use super::runtime::concurrently;
use crate::io::storage::is_ignored;

pub const WILDCARDS: [char; 3] = ['*', '?', '['];

/// A store of files addressed by their whole paths (keys): an S3 bucket or a Hugging Face commit.
pub trait Keys {
    async fn find(&self, key: &str) -> io::Result<Option<ObjectInfo>>;

    /// Lists the objects whose keys start with `prefix`, sorted by key.
    async fn files(&self, prefix: &str) -> io::Result<Vec<ObjectInfo>>;
}

impl Keys for Bucket {
    async fn find(&self, key: &str) -> io::Result<Option<ObjectInfo>> {
        Bucket::find(self, key).await
    }

    async fn files(&self, prefix: &str) -> io::Result<Vec<ObjectInfo>> {
        without_markers(self, prefix).await
    }
}

/// What an `s3://` or `hf://` argument resolves to: one object, or a directory of objects.
#[derive(serde::Serialize, serde::Deserialize)]
pub enum Named {
    /// One object, and how many of its key's last components make up its name under `kept/`.
    Object(ObjectInfo, usize),
    /// A prefix, and the objects under it.
    Directory(String, Vec<(ObjectInfo, usize)>),
}

impl Named {
    pub fn objects(&self) -> Vec<&ObjectInfo> {
        match self {
            Self::Object(object, _) => vec![object],
            Self::Directory(_, objects) => objects.iter().map(|(object, _)| object).collect(),
        }
    }
}

fn components(key: &str) -> usize {
    key.split('/').filter(|part| !part.is_empty()).count()
}

/// Resolves a key to an object, a directory or a glob's matches. As on a file system, a name that
/// exists is taken literally even if it contains wildcards.
pub async fn resolve(bucket: &impl Keys, key: &str) -> io::Result<Vec<Named>> {
    let directory = key.trim_end_matches('/');
    // A user who is denied access to the key itself may still be allowed to list under it.
    let mut refusal = None;
    if directory == key && !key.is_empty() {
        match bucket.find(key).await {
            Ok(Some(object)) if object.size > 0 => return Ok(vec![Named::Object(object, 1)]),
            Ok(Some(object)) => {
                // An empty object may stand for the directory of that name.
                let beneath = beneath(bucket, directory).await.ok().flatten();
                return Ok(vec![beneath.unwrap_or(Named::Object(object, 1))]);
            }
            Ok(None) => {}
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => refusal = Some(error),
            Err(error) => return Err(error),
        }
    }
    match (beneath(bucket, directory).await?, directory.find(WILDCARDS)) {
        (Some(directory), _) => Ok(vec![directory]),
        (None, Some(wildcard)) => matching(bucket, directory, wildcard).await,
        (None, None) => refusal.map_or(Ok(Vec::new()), Err),
    }
}

async fn beneath(bucket: &impl Keys, directory: &str) -> io::Result<Option<Named>> {
    let prefix = if directory.is_empty() { String::new() } else { format!("{directory}/") };
    let objects = bucket.files(&prefix).await?;
    let with_depth = |object: ObjectInfo| {
        let rest = object.key.strip_prefix(&prefix).filter(|rest| !has_ignored_part(rest))?;
        let depth = components(rest);
        Some((object, depth))
    };
    let exists = !objects.is_empty();
    Ok(exists.then(|| {
        Named::Directory(directory.into(), objects.into_iter().filter_map(with_depth).collect())
    }))
}

/// Lists the objects and directories that match a glob. `wildcard` is the offset of the pattern's
/// first wildcard.
async fn matching(bucket: &impl Keys, pattern: &str, wildcard: usize) -> io::Result<Vec<Named>> {
    let glob = Pattern::new(pattern)
        .map_err(|cause| io::Error::other(format!("{}; check the pattern", cause.msg)))?;
    let options = MatchOptions {
        require_literal_separator: true,
        require_literal_leading_dot: true,
        case_sensitive: true,
    };
    let fixed = pattern[..wildcard].matches('/').count();
    let mut named = Vec::new();
    for object in bucket.files(&pattern[..wildcard]).await? {
        // The shortest path that matches is the object itself, or a directory above it.
        let ends = object.key.match_indices('/').map(|(at, _)| at).chain([object.key.len()]);
        let Some(end) =
            ends.skip(fixed).find(|&end| glob.matches_with(&object.key[..end], options))
        else {
            continue;
        };
        let (matched, depth) = (object.key[..end].to_owned(), components(&object.key) - fixed);
        let name_start = matched.rfind('/').map_or(0, |at| at + 1);
        match named.last_mut() {
            _ if has_ignored_part(&object.key[name_start..]) => {}
            _ if end == object.key.len() => named.push(Named::Object(object, depth)),
            Some(Named::Directory(last, objects)) if *last == matched => {
                objects.push((object, depth))
            }
            _ => named.push(Named::Directory(matched, vec![(object, depth)])),
        }
    }
    let path = |named: &Named| match named {
        Named::Object(object, _) => object.key.clone(),
        Named::Directory(prefix, _) => prefix.clone(),
    };
    named.sort_by_cached_key(path);
    Ok(named)
}

fn has_ignored_part(key: &str) -> bool {
    key.ends_with("_$folder$") || key.split('/').any(|part| is_ignored(part.as_ref()))
}

/// Lists the objects under `prefix`, without directory markers (empty objects whose keys end in
/// `/`). The client strips that slash, so a marker is recognised as an empty object that is a
/// parent of another key or cannot be found under its listed key.
async fn without_markers(bucket: &Bucket, prefix: &str) -> io::Result<Vec<ObjectInfo>> {
    let mut objects = bucket.list(prefix, true).await?;
    let keys = objects.iter().map(|object| PathBuf::from(&object.key));
    let directories: BTreeSet<_> = keys
        .flat_map(|key| key.ancestors().skip(1).map(PathBuf::from).collect::<Vec<_>>())
        .collect();
    objects.retain(|object| object.size > 0 || !directories.contains(&PathBuf::from(&object.key)));
    let is_doubtful = |object: &&ObjectInfo| {
        object.size == 0 && !has_ignored_part(object.key.rsplit('/').next().unwrap_or_default())
    };
    let check = async |object: &ObjectInfo| {
        Ok(bucket.find(&object.key).await?.is_none().then(|| object.key.clone()))
    };
    let markers = concurrently(objects.iter().filter(is_doubtful).map(check)).await?;
    let markers: BTreeSet<_> = markers.into_iter().flatten().collect();
    objects.retain(|object| !markers.contains(&object.key));
    Ok(objects)
}
