//! What a process asks of the kernel and the allocator.

/// Sets up a process that is nearjoin's alone. A library leaves these settings to its host.
pub fn prepare_process() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: each limit is valid for its call, and ignoring a signal runs no code.
    unsafe {
        // Every spill buffer that spills, and every file of a store, is an open file.
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            // macOS refuses more than a bound of its own, even where the hard limit is infinite.
            let mut wanted = libc::rlimit { rlim_cur: limit.rlim_max, ..limit };
            while wanted.rlim_cur > limit.rlim_cur
                && libc::setrlimit(libc::RLIMIT_NOFILE, &wanted) != 0
            {
                wanted.rlim_cur /= 2;
            }
        }
        // A limit on file size then shows as an error from the write, like a full disk.
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}

/// Tells the allocator how much freed memory to keep. Fresh pages are slow, but kept ones count
/// against the budget, and left to itself glibc keeps more than a small one can spare.
pub fn tune_allocator(_share: usize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes no pointer.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, (_share / 64).clamp(256 << 10, 32 << 20) as i32);
        libc::mallopt(libc::M_TRIM_THRESHOLD, (_share / 32).min(1 << 30) as i32);
        libc::mallopt(libc::M_TOP_PAD, (_share / 64).min(64 << 20) as i32);
    }
}

/// Has the kernel provide memory in one step, a third faster than by a fault for each page.
pub fn populate<T>(_memory: &mut [T]) {
    #[cfg(target_os = "linux")]
    if size_of_val(_memory) >= 32 << 10 {
        // SAFETY: `sysconf` takes no pointer. On ARM a page may have 4, 16 or 64 KiB.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let start = _memory.as_mut_ptr().map_addr(|start| start & !(page - 1));
        // SAFETY: this advice changes no byte, and where it is not understood it only fails.
        unsafe { libc::madvise(start.cast(), size_of_val(_memory), libc::MADV_POPULATE_WRITE) };
    }
}
