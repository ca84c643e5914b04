//! An exclusive lock on a file, which ends with its process even if that has forked.
//!
//! A forked child shares its parent's open files and so their locks. A pool of Python's
//! `multiprocessing` that starts during a run would hold them for as long as it lives.

use std::cell::Cell;
use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, Once};

use crate::lock::lock;

/// The open files that this process has locked, each with the number of its [`FileLock`].
type Files = Vec<(u64, File)>;
static FILES: Mutex<Files> = Mutex::new(Vec::new());

thread_local! {
    /// The guard of `FILES`, held across a fork so that the child never sees a half-updated list.
    static FORKING: Cell<Option<MutexGuard<'static, Files>>> = const { Cell::new(None) };
}

extern "C" fn before_fork() {
    FORKING.set(Some(lock(&FILES)));
}

extern "C" fn in_parent() {
    FORKING.take();
}

extern "C" fn in_child() {
    FORKING.take().iter_mut().for_each(|files| files.clear());
}

pub struct FileLock(u64);

impl FileLock {
    /// Opens the file and locks it without waiting. On NFS, `options` must open it for writing.
    pub fn try_new(path: &Path, options: &OpenOptions) -> io::Result<Result<Self, TryLockError>> {
        static HANDLERS: Once = Once::new();
        static NEXT: AtomicU64 = AtomicU64::new(0);
        // SAFETY: the handlers never unwind, and the child's only closes files and frees a mutex.
        HANDLERS.call_once(|| unsafe {
            libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child));
        });
        let mut files = lock(&FILES);
        let (number, file) = (NEXT.fetch_add(1, Relaxed), options.open(path)?);
        Ok(file.try_lock().map(|()| {
            files.push((number, file));
            Self(number)
        }))
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        // Closing is not enough: a child that is being spawned shares the file until its `exec`.
        for (_, file) in lock(&FILES).extract_if(.., |(number, _)| *number == self.0) {
            file.unlock().ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::os::unix::net::UnixStream;

    use super::*;

    #[test]
    fn a_forked_child_does_not_keep_the_lock_of_a_parent_that_died() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let take = || FileLock::try_new(file.path(), File::options().append(true)).unwrap();
        let (held, (mut parent, mut child)) = (take().unwrap(), UnixStream::pair().unwrap());
        // SAFETY: the child makes only system calls, and never returns.
        let pid = unsafe { libc::fork() };
        if pid == 0 {
            drop(parent);
            child.write_all(b"!").and_then(|()| child.read_exact(&mut [0])).ok();
            // SAFETY: `_exit` takes no pointer.
            unsafe { libc::_exit(0) };
        }
        parent.read_exact(&mut [0]).unwrap();
        assert!(take().is_err(), "the child has released its parent's lock");
        // Close the file without unlocking it, as happens when a process dies.
        lock(&FILES).retain(|(number, _)| *number != held.0);
        assert!(take().is_ok());
        parent.write_all(b"!").unwrap();
        // SAFETY: `waitpid` accepts a null status pointer.
        assert_eq!(unsafe { libc::waitpid(pid, std::ptr::null_mut(), 0) }, pid);
    }
}
