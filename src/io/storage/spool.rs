//! Copies of the inputs that can be read only once: standard input and pipes.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result};

/// The files have no name, so they vanish with the processes that hold them.
#[derive(Default)]
pub struct Spools(BTreeMap<String, Arc<File>>);

impl Spools {
    pub fn is_needed_for(argument: &Path) -> bool {
        let is_stream = |found: std::fs::Metadata| !found.is_file() && !found.is_dir();
        // Where `/dev/stdin` is a file, it is still not that file in a child process.
        ["-", "/dev/stdin"].contains(&&*argument.to_string_lossy())
            || argument.metadata().is_ok_and(is_stream)
    }

    pub fn fill<'a>(
        arguments: impl IntoIterator<Item = &'a PathBuf>,
        directory: &Path,
    ) -> Result<Self> {
        let mut spools = Self::default();
        for argument in arguments.into_iter().filter(|argument| Self::is_needed_for(argument)) {
            if spools.get(argument).is_some() {
                return Err(Error::usage(format!(
                    "{} can be read only once; name it once",
                    argument.display()
                )));
            }
            match argument.as_os_str() == "-" {
                true => spools.add(argument, Ok(io::stdin().lock()), directory)?,
                false => spools.add(argument, File::open(argument), directory)?,
            }
        }
        Ok(spools)
    }

    pub fn add(
        &mut self,
        argument: &Path,
        stream: io::Result<impl Read>,
        directory: &Path,
    ) -> Result<()> {
        let copy = || {
            let mut file = tempfile::tempfile_in(directory)?;
            io::copy(&mut stream?, &mut file).map(|_| file)
        };
        let file = copy().map_err(|cause| {
            let (argument, directory) = (argument.display(), directory.display());
            Error::failed(format!(
                "cannot copy {argument} into {directory}: {cause}; \
                 make room there, or choose another --temp-dir"
            ))
        })?;
        self.0.insert(argument.to_string_lossy().into(), Arc::new(file));
        Ok(())
    }

    pub(in crate::io) fn get(&self, argument: &Path) -> Option<Arc<File>> {
        self.0.get(&*argument.to_string_lossy()).cloned()
    }

    pub fn descriptors(&self) -> BTreeMap<String, RawFd> {
        self.0.iter().map(|(name, file)| (name.clone(), file.as_raw_fd())).collect()
    }

    /// # Safety
    /// The descriptors are open, and nothing else in this process owns them.
    pub unsafe fn inherit(descriptors: BTreeMap<String, RawFd>) -> Self {
        // SAFETY: the caller says so.
        let own = |descriptor| Arc::new(unsafe { File::from_raw_fd(descriptor) });
        Self(descriptors.into_iter().map(|(name, descriptor)| (name, own(descriptor))).collect())
    }
}
