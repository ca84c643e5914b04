//! Which of a job's places may be URLs.

use super::Job;
use super::check::refuse_unless;
use crate::error::Result;
use crate::io::remote;
use crate::setting::{OUT, TEMP_DIR, WORK_DIR};

impl Job {
    pub(super) fn check_urls(&self) -> Result<()> {
        for (setting, place) in [(OUT, &self.out), (WORK_DIR, &self.work_dir)] {
            let is_on_the_web = place.as_deref().is_some_and(remote::is_web);
            refuse_unless(!is_on_the_web, || {
                format!("{setting} must be a directory or an s3:// prefix")
            })?;
        }
        for (what, place) in
            [("a store".into(), &self.store), (TEMP_DIR.to_string(), &self.temp_dir)]
        {
            let is_remote = place.as_deref().is_some_and(remote::is_remote);
            refuse_unless(!is_remote, || format!("{what} must be on a file system"))?;
        }
        Ok(())
    }
}
