//! Makes one file-system call of a run fail.
//!
//! The run starts from a thread with a seccomp filter, which it inherits. The filter hands each
//! call to the test, which therefore counts them across all of the run's threads.

use std::collections::HashSet;
use std::fs::{self, File};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::{io, mem, thread};

use libc::{c_long, seccomp_notif, seccomp_notif_resp};

use crate::support::{Run, Sandbox};

#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    /// EIO, or EDQUOT where bytes are written.
    Once,
    /// ESTALE from a call by path, and again whenever that call is repeated.
    Stale,
}

/// Where a call names its file.
#[derive(Clone, Copy)]
enum Subject {
    Descriptor,
    /// A path in this argument, relative to the descriptor before it if there is one.
    Path(usize),
}

const CALLS: &[(c_long, &str, Subject)] = &[
    (libc::SYS_open, "open", Subject::Path(0)),
    (libc::SYS_openat, "open", Subject::Path(1)),
    (libc::SYS_statx, "stat", Subject::Path(1)),
    (libc::SYS_newfstatat, "stat", Subject::Path(1)),
    (libc::SYS_readlink, "readlink", Subject::Path(0)),
    (libc::SYS_mkdir, "mkdir", Subject::Path(0)),
    (libc::SYS_rmdir, "rmdir", Subject::Path(0)),
    (libc::SYS_unlink, "unlink", Subject::Path(0)),
    (libc::SYS_unlinkat, "unlink", Subject::Path(1)),
    (libc::SYS_rename, "rename", Subject::Path(1)),
    (libc::SYS_renameat, "rename", Subject::Path(3)),
    (libc::SYS_renameat2, "rename", Subject::Path(3)),
    (libc::SYS_linkat, "link", Subject::Path(3)),
    (libc::SYS_getdents64, "list", Subject::Descriptor),
    (libc::SYS_read, "read", Subject::Descriptor),
    (libc::SYS_pread64, "read", Subject::Descriptor),
    (libc::SYS_write, "write", Subject::Descriptor),
    (libc::SYS_pwrite64, "write", Subject::Descriptor),
    (libc::SYS_fsync, "sync", Subject::Descriptor),
    (libc::SYS_fdatasync, "sync", Subject::Descriptor),
    (libc::SYS_syncfs, "sync", Subject::Descriptor),
    (libc::SYS_flock, "lock", Subject::Descriptor),
    (libc::SYS_close, "close", Subject::Descriptor),
];

#[derive(Clone, PartialEq)]
struct Call {
    name: &'static str,
    path: PathBuf,
    by_path: bool,
}

/// Runs `line`, and fails its `nth` call about a file in the sandbox.
/// Also says which call that was, unless the run made fewer.
pub fn run_with(sandbox: &Sandbox, line: &str, fault: Fault, nth: usize) -> (Run, Option<String>) {
    let root = sandbox.path("").canonicalize().unwrap();
    let (send, receive) = mpsc::channel();
    thread::scope(|scope| {
        let run = scope.spawn(move || {
            send.send(install_filter()).unwrap();
            sandbox.run(line)
        });
        let listener = receive.recv().unwrap();
        let (mut count, mut failed, mut unsynced) = (0, None::<Call>, HashSet::new());
        while let Some(request) = next_request(&listener) {
            let call = describe(&request).filter(|call| match fault {
                _ if !call.path.starts_with(&root) => false,
                Fault::Stale => call.by_path,
                // Closing can fail only while some bytes have yet to reach the disk.
                Fault::Once => call.name != "close" || unsynced.contains(&call.path),
            });
            let mut error = 0;
            if let Some(call) = call {
                if count == nth || fault == Fault::Stale && failed.as_ref() == Some(&call) {
                    error = inflict(fault, &call);
                    failed = Some(call);
                } else if call.name == "write" {
                    unsynced.insert(call.path);
                } else if ["sync", "close"].contains(&call.name) {
                    unsynced.remove(&call.path);
                }
                count += 1;
            }
            respond(&listener, &request, error);
        }
        let kind = if fault == Fault::Stale { "stale" } else { "failed" };
        let shown = |call: Call| {
            format!(
                "{kind} {} of ./{}",
                call.name,
                call.path.strip_prefix(&root).unwrap().display()
            )
        };
        (run.join().unwrap(), failed.map(shown))
    })
}

/// Gives the error, and does the damage that it reports.
fn inflict(fault: Fault, call: &Call) -> i32 {
    match (fault, call.name) {
        (Fault::Stale, _) => libc::ESTALE,
        (_, "write") => libc::EDQUOT,
        (_, "close") => {
            // A file without a name cannot be opened, and nobody would miss its bytes.
            File::options().write(true).truncate(true).open(&call.path).ok();
            libc::EDQUOT
        }
        _ => libc::EIO,
    }
}

fn describe(request: &seccomp_notif) -> Option<Call> {
    let &(_, name, subject) = CALLS.iter().find(|call| call.0 == c_long::from(request.data.nr))?;
    let (process, arguments) =
        (Path::new("/proc").join(request.pid.to_string()), request.data.args);
    let open_file = |descriptor: i32| match descriptor {
        libc::AT_FDCWD => fs::read_link(process.join("cwd")).ok(),
        _ => fs::read_link(process.join(format!("fd/{descriptor}"))).ok(),
    };
    let Subject::Path(at) = subject else {
        return Some(Call { name, path: open_file(arguments[0] as i32)?, by_path: false });
    };
    let mut bytes = [0; 1024];
    File::open(process.join("mem")).ok()?.read_at(&mut bytes, arguments[at]).ok()?;
    let path = std::ffi::CStr::from_bytes_until_nul(&bytes).ok()?.to_str().ok()?;
    let has_base = at > 0 && c_long::from(request.data.nr) != libc::SYS_rename;
    let base = open_file(if has_base { arguments[at - 1] as i32 } else { libc::AT_FDCWD })?;
    Some(Call { name, path: base.join(path), by_path: !path.is_empty() })
}

/// From now on this thread, and what it starts, waits for an answer to each of [`CALLS`].
fn install_filter() -> OwnedFd {
    let step = |code: u32, jt: usize, k: u32| libc::sock_filter {
        code: code as u16,
        jt: jt as u8,
        jf: 0,
        k,
    };
    let load_number = step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0);
    let jumps = CALLS.iter().enumerate().map(|(index, call)| {
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, CALLS.len() - index, call.0 as u32)
    });
    let verdicts = [libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_USER_NOTIF]
        .map(|verdict| step(libc::BPF_RET | libc::BPF_K, 0, verdict));
    let mut steps: Vec<_> = [load_number].into_iter().chain(jumps).chain(verdicts).collect();
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the program outlives the call, and the descriptor that it gives is new.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER;
        let listener =
            libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program);
        assert!(listener >= 0, "cannot install a seccomp filter: {}", io::Error::last_os_error());
        OwnedFd::from_raw_fd(listener as i32)
    }
}

/// Waits for a call. There is none once every thread with the filter has ended.
fn next_request(listener: &OwnedFd) -> Option<seccomp_notif> {
    let fd = listener.as_raw_fd();
    loop {
        let mut poll = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
        // SAFETY: both pointers are to values of the right type, and all zeros is a valid request.
        unsafe {
            let mut request: seccomp_notif = mem::zeroed();
            libc::poll(&mut poll, 1, -1);
            if poll.revents & libc::POLLHUP != 0 {
                return None;
            }
            if poll.revents & libc::POLLIN != 0
                && libc::ioctl(fd, libc::SECCOMP_IOCTL_NOTIF_RECV, &mut request) == 0
            {
                return Some(request);
            }
        }
    }
}

/// Fails the call with `error`, or lets it happen if that is zero.
fn respond(listener: &OwnedFd, request: &seccomp_notif, error: i32) {
    let flags = if error == 0 { libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32 } else { 0 };
    let response = seccomp_notif_resp { id: request.id, val: 0, error: -error, flags };
    // SAFETY: the pointer is to a response. The call fails only if the caller has died meanwhile.
    unsafe { libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &response) };
}
