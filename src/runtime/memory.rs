//! Sizes in bytes, and what the system allows a process.

use std::fmt::{self, Display};
use std::fs;
use std::path::Path;
use std::str::FromStr;

/// A number of bytes, as `512M` or `8G`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub usize);

const UNITS: [&str; 5] = ["", "K", "M", "G", "T"];

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_uppercase();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit);
        match (number.trim().parse::<f64>(), UNITS.iter().position(|&known| known == unit)) {
            (Ok(number), Some(power)) if number >= 0.0 => {
                Ok(Self((number * (1u64 << (10 * power)) as f64) as usize))
            }
            _ => Err("expected a size such as 512M or 8G".into()),
        }
    }
}

/// Rounds up, so that a size that is needed is enough when typed back.
impl Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fits = |&power: &usize| {
            let unit = 1usize << (10 * power);
            self.0 >= unit && (self.0.is_multiple_of(unit) || self.0 >= 10 * unit)
        };
        let power = (1..UNITS.len()).rfind(fits).unwrap_or(0);
        write!(f, "{}{}", self.0.div_ceil(1 << (10 * power)), UNITS[power])
    }
}

/// The machine's memory, or the limit of the container if that is less.
pub fn available_memory() -> usize {
    // SAFETY: `sysconf` takes no pointer.
    let (pages, page) =
        unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    let machine = usize::try_from(pages.saturating_mul(page)).unwrap_or(2 << 30);
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    container_limit(&groups, Path::new("/sys/fs/cgroup"))
        .map_or(machine, |limit| limit.min(machine))
}

/// The least limit on any control group, of version 1 or 2, from the process's own up to the root.
fn container_limit(groups: &str, root: &Path) -> Option<usize> {
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, name) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.contains("memory") => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| {
            fs::read_to_string(mount.join(group).join(name)).ok()?.trim().parse().ok()
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    });
    limits.min()
}

/// Sets up a process that is nearjoin's alone. A library leaves these settings to its host.
pub fn prepare_process() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for both calls, and ignoring a signal runs no code.
    unsafe {
        // Every tape that spills, and every file of a store, is an open file.
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_NOFILE, &limit);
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
        let start = _memory.as_mut_ptr().map_addr(|start| start & !4095);
        // SAFETY: this advice changes no byte, and where it is not understood it only fails.
        unsafe { libc::madvise(start.cast(), size_of_val(_memory), libc::MADV_POPULATE_WRITE) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_powers_of_1024() {
        for (text, bytes) in [("512M", 512 << 20), ("1.5g", 3 << 29), ("2GiB", 2 << 30), ("77", 77)]
        {
            assert_eq!(text.parse(), Ok(Size(bytes)));
        }
        assert!(["", "M", "-1G", "3X"].iter().all(|text| text.parse::<Size>().is_err()));
        assert_eq!([1 << 30, (1 << 30) + 1].map(|bytes| Size(bytes).to_string()), ["1G", "1025M"]);
    }

    #[test]
    fn the_tightest_group_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir_all(root.path().join("pod/job")).unwrap();
        fs::write(root.path().join("pod/job/memory.max"), "max\n").unwrap();
        assert_eq!(container_limit("0::/pod/job\n", root.path()), None);
        fs::write(root.path().join("pod/memory.max"), "4096\n").unwrap();
        assert_eq!(container_limit("0::/pod/job\n", root.path()), Some(4096));
        fs::create_dir(root.path().join("memory")).unwrap();
        fs::write(root.path().join("memory/memory.limit_in_bytes"), "99\n").unwrap();
        assert_eq!(container_limit("4:memory:/docker/x\n", root.path()), Some(99));
    }
}
