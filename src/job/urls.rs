//! Checks which of a job's paths may be URLs, and with which schemes.

use std::path::{Path, PathBuf};

use super::Job;
use crate::error::{Error, Result};
use crate::io::Input;
use crate::setting::{DELETE, HOSTS, OUT, TEMP_DIR, WORK_DIR};

const READ: &[&str] = &["s3", "hf", "http", "https"];
const WRITTEN: &[&str] = &["s3"];
const LOCAL: &[&str] = &[];

/// Splits a path of the form `SCHEME:/REST` into `SCHEME` and `REST`. `None` for any other path.
fn split_scheme(place: &Path) -> Option<(String, String)> {
    let place = place.to_string_lossy();
    let (scheme, rest) = place.split_once(":/")?;
    let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
    is_scheme.then(|| (scheme.into(), rest.into()))
}

pub(super) fn is_url(place: &Path) -> bool {
    split_scheme(place).is_some_and(|(_, rest)| rest.starts_with('/'))
}

impl Job {
    pub(super) fn check_urls(&self) -> Result<()> {
        let mut inputs = self.inputs().filter_map(Input::path);
        inputs.try_for_each(|input| self.check_url("an input", input, READ))?;
        let places: [(String, &[PathBuf], _); _] = [
            (DELETE.to_string(), &self.delete, READ),
            (OUT.to_string(), self.out.as_slice(), WRITTEN),
            (WORK_DIR.to_string(), self.work_dir.as_slice(), WRITTEN),
            ("a store".into(), self.store.as_slice(), WRITTEN),
            (TEMP_DIR.to_string(), self.temp_dir.as_slice(), LOCAL),
            (HOSTS.to_string(), self.hosts.as_slice(), LOCAL),
        ];
        for (what, paths, schemes) in places {
            paths.iter().try_for_each(|place| self.check_url(&what, place, schemes))?;
        }
        Ok(())
    }

    /// Fails if `place` is a URL whose scheme is not in `schemes`, or that lacks a slash. The error
    /// names only the scheme, since the rest of a URL may hold a password.
    fn check_url(&self, what: &str, place: &Path, schemes: &[&str]) -> Result<()> {
        let Some((scheme, _)) = split_scheme(place) else { return Ok(()) };
        let is_known = schemes.contains(&scheme.as_str());
        let fault = match is_url(place) {
            true if is_known => return Ok(()),
            false if self.resolve(format!("{scheme}:").as_ref()).is_dir() => return Ok(()),
            // Path libraries, such as Python's `Path`, collapse `s3://` to `s3:/`.
            false if is_known => format!("{what} starts with {scheme}:/; write {scheme}://"),
            _ => {
                let others: String = schemes.iter().map(|s| format!(", or at {s}://")).collect();
                format!("{what} cannot be a {scheme}:// URL; it must be on a file system{others}")
            }
        };
        Err(Error::usage(format!("{fault} (a local name like that needs ./ before it)")))
    }
}
