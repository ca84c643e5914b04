//! Standard input and pipes. They can be read only once and a run reads its input twice, so each is
//! first copied to a temporary file, its *spool*.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::local::OpenFile;
use super::{Blob, BlobReader, Listed, Locations, Storage, StoredFile};
use crate::error::{Error, IoContext, Result};
use crate::net::Control;
use crate::setting::TEMP_DIR;

/// Temporary copies of standard input and pipes, keyed by input argument. The files have no name on
/// disk, so they vanish when the processes that hold them exit.
#[derive(Clone, Default)]
pub struct Spools(BTreeMap<String, Arc<Spool>>);

struct Spool {
    copy: Arc<OpenFile>,
    /// The file that standard input was redirected from, if it was.
    origin: Option<PathBuf>,
}

fn is_stdin(argument: &Path) -> bool {
    ["-", "/dev/stdin"].contains(&&*argument.to_string_lossy())
}

/// The file that standard input is redirected from, if it is one.
#[cfg(not(target_os = "macos"))]
fn path_of_stdin() -> Option<PathBuf> {
    Path::new("/dev/stdin").canonicalize().ok()
}

/// The file that standard input is redirected from, if any. On macOS `/dev/stdin` is not a link to
/// that file, so this asks `fcntl`.
#[cfg(target_os = "macos")]
fn path_of_stdin() -> Option<PathBuf> {
    use std::ffi::{CStr, OsStr};
    use std::os::unix::ffi::OsStrExt;
    let mut path = [0u8; libc::PATH_MAX as usize];
    // SAFETY: the call writes at most `PATH_MAX` bytes.
    let is_file =
        unsafe { libc::fcntl(libc::STDIN_FILENO, libc::F_GETPATH, path.as_mut_ptr()) } == 0;
    is_file.then_some(OsStr::from_bytes(CStr::from_bytes_until_nul(&path).ok()?.to_bytes()).into())
}

impl Spools {
    pub fn is_needed_for(argument: &Path, base: &Path) -> bool {
        let is_stream = |found: std::fs::Metadata| !found.is_file() && !found.is_dir();
        // Copy standard input even if it is a regular file: a child process has a different one.
        is_stdin(argument) || base.join(argument).metadata().is_ok_and(is_stream)
    }

    /// Copies each argument that is standard input or a pipe to a temporary file in `directory`.
    pub fn fill<'a>(
        arguments: impl IntoIterator<Item = &'a Path>,
        base: &Path,
        directory: &Path,
    ) -> Result<Self> {
        let mut spools = Self::default();
        for argument in arguments.into_iter().filter(|argument| Self::is_needed_for(argument, base))
        {
            if spools.get(argument).is_some() {
                return Err(Error::usage(format!(
                    "{} can be read only once; name it once",
                    argument.display()
                )));
            }
            match argument.as_os_str() == "-" {
                true => spools.add(argument, io::stdin().lock(), directory)?,
                false => spools.add(
                    argument,
                    File::open(base.join(argument)).cannot("open", argument)?,
                    directory,
                )?,
            }
        }
        Ok(spools)
    }

    pub fn add(&mut self, argument: &Path, mut stream: impl Read, directory: &Path) -> Result<()> {
        let mut copy = || {
            let mut file = tempfile::tempfile_in(directory)?;
            io::copy(&mut stream, &mut file).map(|size| OpenFile { file, size })
        };
        let copy = copy().map_err(|cause| {
            let (argument, directory) = (argument.display(), directory.display());
            Error::io(format!(
                "cannot copy {argument} into {directory}: {cause}; \
                 make room there, or choose another {TEMP_DIR}"
            ))
        })?;
        let origin = is_stdin(argument).then(path_of_stdin).flatten();
        self.0.insert(
            argument.to_string_lossy().into(),
            Arc::new(Spool { copy: Arc::new(copy), origin }),
        );
        Ok(())
    }

    fn get(&self, argument: &Path) -> Option<&Arc<Spool>> {
        self.0.get(&*argument.to_string_lossy())
    }

    /// The file descriptors that a child process must inherit to read the same copies of the pipes.
    pub fn descriptors(&self) -> BTreeMap<String, RawFd> {
        self.0.iter().map(|(name, spool)| (name.clone(), spool.copy.file.as_raw_fd())).collect()
    }

    pub fn inherited(files: BTreeMap<String, File>) -> Result<Self> {
        let spool = |(name, file): (String, File)| {
            let size = file.metadata().cannot("read", name.as_ref())?.len();
            Ok((name, Arc::new(Spool { copy: Arc::new(OpenFile { file, size }), origin: None })))
        };
        files.into_iter().map(spool).collect::<Result<_>>().map(Self)
    }
}

pub struct Pipes;

impl Storage for Pipes {
    fn handles(&self, argument: &Path, locations: &Locations) -> bool {
        locations.spools.get(argument).is_some()
    }

    fn list(&self, argument: &Path, locations: &Locations, _: &Control) -> Result<Vec<Listed>> {
        let file = |spool: &Arc<Spool>| {
            Listed::File(StoredFile { path: argument.into(), depth: 1, blob: spool.clone() })
        };
        Ok(locations.spools.get(argument).map(file).into_iter().collect())
    }
}

impl Blob for Spool {
    fn size(&self) -> u64 {
        self.copy.size
    }

    fn open(&self) -> io::Result<Arc<dyn BlobReader>> {
        Ok(self.copy.clone())
    }

    fn local_path(&self) -> Option<&Path> {
        self.origin.as_deref()
    }

    fn is_pipe(&self) -> bool {
        true
    }
}
