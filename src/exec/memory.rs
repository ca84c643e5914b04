//! How much memory the system allows a process.

use std::fs;
use std::path::Path;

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

#[cfg(test)]
mod tests {
    use super::*;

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
