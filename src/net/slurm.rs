//! Finds the hosts of a run, and this process's index, from the variables that Slurm's `srun` sets.

use crate::error::{Error, Result};
use crate::setting::HOSTS;

/// The ports to choose from. They lie below the ephemeral ports that Linux assigns by itself.
const PORTS: std::ops::Range<u64> = 10_000..32_000;
/// Multiplies the Slurm step id when ports are chosen, so that a job's steps do not get the ports
/// of the jobs submitted just after it.
const STEP_STRIDE: u64 = 211;

/// The address of each process, and the number of this one.
pub fn slurm_hosts() -> Result<(Vec<String>, usize)> {
    hosts_from(|name| std::env::var(name).ok())
}

/// The bytes of memory that Slurm has allotted to the job on this node, which not every cluster
/// enforces by a control group. `None` if Slurm states 0, as it does for a job with the whole node.
pub fn slurm_memory() -> Option<usize> {
    let number = |name| std::env::var(name).ok()?.parse::<usize>().ok();
    let by_cpu = || number("SLURM_MEM_PER_CPU")?.checked_mul(number("SLURM_CPUS_ON_NODE")?);
    number("SLURM_MEM_PER_NODE").or_else(by_cpu)?.checked_mul(1 << 20).filter(|&bytes| bytes > 0)
}

fn hosts_from(variable: impl Fn(&str) -> Option<String>) -> Result<(Vec<String>, usize)> {
    fn read<T>(name: &str, text: Option<String>, parse: impl Fn(&str) -> Option<T>) -> Result<T> {
        let Some(text) = text else {
            return Err(Error::usage(format!(
                "{HOSTS}=slurm found no {name}; start nearjoin with srun, \
                 or write ./slurm for a file of that name"
            )));
        };
        parse(&text).ok_or_else(|| Error::usage(format!("{HOSTS}=slurm cannot read {name}={text}")))
    }
    let number = |name| read(name, variable(name), |text| text.parse::<u64>().ok());
    let [nodes, tasks] = ["SLURM_STEP_NODELIST", "SLURM_STEP_TASKS_PER_NODE"];
    let nodes = read(nodes, variable(nodes), expand_names)?;
    let tasks = read(tasks, variable(tasks), |text| {
        expand_counts(text).filter(|t| t.len() == nodes.len())
    })?;

    // Each step has ports of its own, so that two jobs can share a node.
    let first_port =
        match ["NEARJOIN_PORT", "SLURM_STEP_RESV_PORTS"].map(|name| (name, variable(name))) {
            [(name, text @ Some(_)), _] | [_, (name, text @ Some(_))] => {
                read(name, text, |text| text.split(['-', ',']).next()?.parse::<u16>().ok())?.into()
            }
            _ => {
                let width = tasks.iter().copied().max().unwrap_or(1).next_multiple_of(16);
                let slot = number("SLURM_JOB_ID")? + STEP_STRIDE * number("SLURM_STEP_ID")?;
                PORTS.start + slot % ((PORTS.end - PORTS.start) / width).max(1) * width
            }
        };
    let addresses = nodes.iter().zip(&tasks).flat_map(|(node, &count)| {
        (0..count).map(move |task| format!("{node}:{}", first_port + task))
    });
    // Tasks may be dealt to the nodes in any order, so `SLURM_PROCID` does not tell a task's node.
    let (node, task) = (number("SLURM_NODEID")? as usize, number("SLURM_LOCALID")?);
    if tasks.get(node).is_none_or(|&count| task >= count) {
        return Err(Error::usage(format!(
            "{HOSTS}=slurm finds no place for this task in SLURM_STEP_NODELIST"
        )));
    }
    Ok((addresses.collect(), (tasks[..node].iter().sum::<u64>() + task) as usize))
}

/// Expands a Slurm node list, such as `login,rack[1-2]n[08-10,15]`, into host names.
fn expand_names(list: &str) -> Option<Vec<String>> {
    let mut is_inside = false;
    let ends_name = |c: char| {
        is_inside = c == '[' || is_inside && c != ']';
        c == ',' && !is_inside
    };
    Some(list.split(ends_name).map(expand_name).collect::<Option<Vec<_>>>()?.concat())
}

fn expand_name(name: &str) -> Option<Vec<String>> {
    let Some((before, rest)) = name.split_once('[') else { return Some(vec![name.into()]) };
    let (ranges, after) = rest.split_once(']')?;
    let (endings, mut names) = (expand_name(after)?, Vec::new());
    for range in ranges.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        for number in first.parse::<u32>().ok()?..=last.parse().ok()? {
            let width = first.len();
            names.extend(endings.iter().map(|ending| format!("{before}{number:0width$}{ending}")));
        }
    }
    Some(names)
}

/// Expands Slurm's task counts per node: `2(x3),1` becomes 2, 2, 2, 1.
fn expand_counts(list: &str) -> Option<Vec<u64>> {
    let expand = |item: &str| {
        let (count, times) = item.trim_end_matches(')').split_once("(x").unwrap_or((item, "1"));
        Some(vec![count.parse().ok()?; times.parse::<u16>().ok()?.into()])
    };
    Some(list.split(',').map(expand).collect::<Option<Vec<_>>>()?.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hosts(variables: &str) -> Result<(Vec<String>, usize)> {
        let pairs: Vec<_> = variables.split(' ').filter_map(|pair| pair.split_once('=')).collect();
        hosts_from(|name| Some(pairs.iter().find(|pair| name.ends_with(pair.0))?.1.into()))
    }

    #[test]
    fn lists_are_spelt_out_as_scontrol_does() {
        let names = expand_names("login,r[1-2]n[09-10,7].x").unwrap().join(" ");
        assert_eq!(names, "login r1n09.x r1n10.x r1n7.x r2n09.x r2n10.x r2n7.x");
        assert_eq!(expand_names("n[1-"), None);
        assert_eq!(expand_counts("2(x3),1"), Some(vec![2, 2, 2, 1]));
    }

    #[test]
    fn each_task_and_each_job_has_its_own_port() {
        let step = "NODELIST=n[1-2] PER_NODE=2,1 NODEID=1 LOCALID=0 STEP_ID=0";
        let (addresses, process) = hosts(&format!("{step} JOB_ID=1")).unwrap();
        assert_eq!((&*addresses.join(" "), process), ("n1:10016 n1:10017 n2:10016", 2));
        assert_eq!(hosts(&format!("{step} JOB_ID=2")).unwrap().0[0], "n1:10032");
        assert_eq!(hosts(&format!("{step} RESV_PORTS=7000-7002")).unwrap().0[1], "n1:7001");
        assert!(hosts("JOB_ID=1").unwrap_err().to_string().contains("srun"));
    }
}
