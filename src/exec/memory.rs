//! How much memory the system allows a process.
//!
//! The control groups are read here, since a batch system may set its limit on any group above the
//! process's own, or only as `memory.high`.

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
/// Past `memory.high` a process is not killed, but it is slowed to a crawl.
fn container_limit(groups: &str, root: &Path) -> Option<usize> {
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, names): (_, &[&str]) = match controllers {
            "" => (root.to_owned(), &["memory.max", "memory.high"]),
            _ if controllers.contains("memory") => {
                (root.join("memory"), &["memory.limit_in_bytes"])
            }
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        let files = groups.flat_map(|group| names.iter().map(|name| group.join(name)));
        files
            .filter_map(|file| fs::read_to_string(mount.join(file)).ok()?.trim().parse().ok())
            .min()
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
        fs::write(root.path().join("pod/job/memory.high"), "2048\n").unwrap();
        assert_eq!(container_limit("0::/pod/job\n", root.path()), Some(2048));
        fs::create_dir(root.path().join("memory")).unwrap();
        fs::write(root.path().join("memory/memory.limit_in_bytes"), "99\n").unwrap();
        assert_eq!(container_limit("4:memory:/docker/x\n", root.path()), Some(99));
    }
}
