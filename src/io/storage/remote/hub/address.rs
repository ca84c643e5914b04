//! The parts of an `hf://` URL.

use std::path::Path;

use crate::error::{Error, Result};

const SCHEME: &str = "hf://";

pub fn is_hub(url: &Path) -> bool {
    url.to_str().is_some_and(|url| url.starts_with(SCHEME))
}

/// A repository on the Hugging Face Hub, at one revision.
#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    /// The kind of repository: `datasets` or `models`.
    pub kind: &'static str,
    pub owner: String,
    pub name: String,
    pub revision: String,
}

impl Address {
    /// Parses an `hf://` URL. Returns the repository, the URL's text before the file path, and the
    /// file path.
    pub fn parse(url: &str) -> Result<(Self, &str, &str)> {
        let rest = url.strip_prefix(SCHEME).unwrap_or(url);
        let (kind, rest) =
            rest.strip_prefix("datasets/").map_or(("models", rest), |r| ("datasets", r));
        let (owner, rest) = rest.split_once('/').unwrap_or((rest, ""));
        let (name, rest) = rest.split_at(rest.find(['@', '/']).unwrap_or(rest.len()));
        let (revision, path) = match rest.strip_prefix('@') {
            Some(rest) => {
                // Only these two kinds of revision contain literal slashes. Others write `%2F`.
                let has_slashes = rest.starts_with("refs/convert/") || rest.starts_with("refs/pr/");
                let end = rest.match_indices('/').nth(if has_slashes { 2 } else { 0 });
                rest.split_at(end.map_or(rest.len(), |(at, _)| at))
            }
            None => ("main", rest),
        };
        let is_name = |name: &str| {
            !name.trim_matches('.').is_empty()
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        let leaves = path.split('/').chain([revision]).any(|part| part == "." || part == "..");
        if !is_name(owner) || !is_name(name) || revision.is_empty() || leaves {
            return Err(Error::usage(format!(
                "{url} is not of the form hf://datasets/OWNER/NAME[@REVISION]/PATH, \
                 or hf://OWNER/NAME/PATH for a model"
            )));
        }
        let revision = revision.replace("%2F", "/").replace("%2f", "/");
        let address = Self { kind, owner: owner.into(), name: name.into(), revision };
        Ok((address, &url[..url.len() - path.len()], path.trim_start_matches('/')))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_revision_ends_where_the_hubs_own_client_ends_it() {
        for (url, expected) in [
            ("hf://datasets/o/n", "datasets o n main "),
            ("hf://o/n/a@b/*.csv", "models o n main a@b/*.csv"),
            ("hf://datasets/o/n@v1.0/a/b", "datasets o n v1.0 a/b"),
            ("hf://datasets/o/n@refs/convert/parquet/a", "datasets o n refs/convert/parquet a"),
            ("hf://o/n@refs/pr/7", "models o n refs/pr/7 "),
            ("hf://o/n@my%2Fbranch/a", "models o n my/branch a"),
        ] {
            let (Address { kind, owner, name, revision }, root, path) =
                Address::parse(url).unwrap();
            assert_eq!(format!("{kind} {owner} {name} {revision} {path}"), expected);
            assert_eq!(format!("{root}/{path}").trim_end_matches('/'), url);
        }
        for url in ["hf://", "hf://datasets/squad", "hf://o/*/a", "hf://o/n@/a", "hf://o/n/../m"] {
            assert!(Address::parse(url).is_err_and(|error| error.is_usage()), "{url}");
        }
    }
}
