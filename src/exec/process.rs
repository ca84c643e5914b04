//! Process-wide settings of the kernel and the allocator, and hints about memory.

/// Raises the limit on open files and ignores `SIGXFSZ`. Only for the `nearjoin` command: a library
/// must leave these settings to the program that calls it.
pub fn prepare_process() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: each limit is valid for its call, and ignoring a signal runs no code.
    unsafe {
        // Raise the open-file limit: each buffer spilled to disk and each store file stays open.
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            // Halve until accepted: macOS has its own cap, even if the hard limit is infinite.
            let mut wanted = libc::rlimit { rlim_cur: limit.rlim_max, ..limit };
            while wanted.rlim_cur > limit.rlim_cur
                && libc::setrlimit(libc::RLIMIT_NOFILE, &wanted) != 0
            {
                wanted.rlim_cur /= 2;
            }
        }
        // With this signal ignored, a write past the file size limit fails as on a full disk.
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}

/// Limits the freed memory that glibc keeps, in proportion to `_share`, one worker's memory budget.
/// Reusing pages is faster than getting new ones, but glibc's default can overrun a small budget.
pub fn tune_allocator(_share: usize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes no pointer.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, (_share / 64).clamp(256 << 10, 32 << 20) as i32);
        libc::mallopt(libc::M_TRIM_THRESHOLD, (_share / 32).min(1 << 30) as i32);
        libc::mallopt(libc::M_TOP_PAD, (_share / 64).min(64 << 20) as i32);
    }
}

/// Asks the kernel to allocate all pages of `_memory` now, a third faster than a fault per page.
pub fn populate<T>(_memory: &mut [T]) {
    #[cfg(target_os = "linux")]
    if size_of_val(_memory) >= 32 << 10 {
        // SAFETY: `sysconf` takes no pointer. On ARM a page may have 4, 16 or 64 KiB.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let start = _memory.as_mut_ptr().map_addr(|start| start & !(page - 1));
        // SAFETY: `MADV_POPULATE_WRITE` changes no byte. An old kernel just returns an error.
        unsafe { libc::madvise(start.cast(), size_of_val(_memory), libc::MADV_POPULATE_WRITE) };
    }
}
