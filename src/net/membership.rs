//! Which processes take part in each attempt at a run.
//!
//! timely cannot lose a worker. So after a process is lost, every other stops its workers, learns
//! from its links which processes remain, and reconnects to those. Each sends its list of the
//! remaining processes. An attempt begins only if all the lists are equal; otherwise the lists
//! shrink, and the processes reconnect again. A list must hold more than half of the original
//! processes, so two attempts never run at once.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::handshake::Hello;
use super::link::{BETWEEN_BEATS, Link};
use super::{Control, Endpoint, SharedSettings};
use crate::error::{Error, Result};
use crate::setting::MIN_PROCESSES;

/// The time allowed for reconnecting after a process is lost, beyond that needed to notice the
/// loss.
const TIME_TO_MEET: Duration = Duration::from_secs(5);

pub struct Membership {
    endpoint: Endpoint,
    /// What this process sends to the others when they next connect.
    hello: Hello,
    /// The fewest processes with which the run may continue. `None` if it needs every process.
    min_processes: Option<usize>,
    /// For each member, the processes that it listed as remaining when they last connected. `None`
    /// for a member that did not connect.
    lists: Vec<Option<Vec<usize>>>,
}

impl Membership {
    pub fn new(endpoint: Endpoint, settings: SharedSettings, min_processes: Option<usize>) -> Self {
        let members = (0..endpoint.addresses.len()).collect();
        let hello = Hello { process: endpoint.process, settings, attempt: 0, members };
        Self { endpoint, hello, min_processes, lists: Vec::new() }
    }

    /// How many processes the run has gone on without.
    pub fn lost(&self) -> usize {
        self.endpoint.addresses.len() - self.hello.members.len()
    }

    pub fn is_first_attempt(&self) -> bool {
        self.hello.attempt == 0
    }

    /// Creates the next attempt's shared state, with the remaining processes numbered from 0.
    pub fn control(&self) -> Result<Arc<Control>> {
        let Hello { process, members, .. } = &self.hello;
        let names: Vec<_> = members.iter().map(|&member| self.endpoint.name(member)).collect();
        let mut control = Control::new(members.partition_point(|member| member < process), &names);
        control.carries_on = self.min_processes.is_some();
        let control = Arc::new(control);
        if control.carries_on {
            let watched = Arc::downgrade(&control);
            let keep_time = move || {
                while watched.upgrade().is_some_and(|control| {
                    control.check_awake().is_ok() && !control.state().has_returned
                }) {
                    thread::sleep(BETWEEN_BEATS);
                }
            };
            let started = thread::Builder::new().spawn(keep_time);
            started.map_err(|cause| Error::limit(format!("cannot start a thread: {cause}")))?;
        }
        Ok(control)
    }

    /// Connects to every other remaining process. If some are missing, or disagree about which
    /// remain, the attempt is interrupted before it begins. `timeout` applies only to the first
    /// attempt.
    pub fn meet(
        &mut self,
        control: &Arc<Control>,
        timeout: Duration,
        watch: impl FnMut() -> Result<()>,
    ) -> Result<Vec<Option<Link>>> {
        let timeout =
            if self.is_first_attempt() { timeout } else { 2 * control.silence + TIME_TO_MEET };
        let met = self.endpoint.connect(self.hello.clone(), timeout, control, watch)?;
        let (links, lists) = met.into_iter().map(Option::unzip).unzip();
        self.lists = lists;
        self.lists[control.process] = Some(self.hello.members.clone());
        if self.lists.iter().flatten().any(|list| *list != self.hello.members) {
            control.interrupt("some processes cannot reach each other".into());
        }
        Ok(links)
    }

    /// Works out which processes remain after an interrupted attempt, whose workers must have
    /// stopped. Returns their number, or fails if this process cannot take part in another attempt.
    pub fn regroup(
        &mut self,
        control: &Control,
        mut watch: impl FnMut() -> Result<()>,
    ) -> Result<usize> {
        control.update(|state| state.has_stopped = true);
        while !control.wait(BETWEEN_BEATS, |state| state.open_links == 0) {
            watch()?;
        }
        let lost = control.state().lost.clone();
        let present = self.hello.members.iter().zip(&self.lists).enumerate();
        let present = present.filter(|(index, _)| !lost.contains(index));
        let left = in_touch(
            present.filter_map(|(_, (&member, list))| Some((member, &list.as_ref()?[..]))),
        );

        let (count, began) = (left.len(), self.endpoint.addresses.len());
        let least = self.min_processes.unwrap_or(began);
        let obstacle = match () {
            () if !left.contains(&self.hello.process) => {
                "the others go on without this process".into()
            }
            () if 2 * count <= began => format!(
                "{count} of {began} processes are left here, and to carry on takes more than half"
            ),
            () if count < least => {
                format!("{count} of {began} processes are left, and {MIN_PROCESSES} is {least}")
            }
            () => {
                (self.hello.members, self.hello.attempt) = (left, self.hello.attempt + 1);
                return Ok(count);
            }
        };
        // Let the connections send their last messages, or the peers would count this exit as
        // another loss.
        control.wait(TIME_TO_MEET, |state| state.beating_links == 0);
        control.check().map_err(|loss| {
            loss.and(obstacle).and("unless the others finish, run again to resume")
        })?;
        Err(Error::internal("an attempt was given up without a reason"))
    }
}

/// Takes each process, in order, with the list of those that it can reach. Returns processes that
/// all list one another. Of two that do not, the later is dropped.
fn in_touch<'a>(lists: impl Iterator<Item = (usize, &'a [usize])>) -> Vec<usize> {
    let mut kept = Vec::<(usize, &[usize])>::new();
    for (process, list) in lists {
        if kept.iter().all(|(earlier, its)| list.contains(earlier) && its.contains(&process)) {
            kept.push((process, list));
        }
    }
    kept.into_iter().map(|(process, _)| process).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_that_cannot_reach_each_other_the_later_goes() {
        let all = [0, 1, 2, 3];
        let lists: [&[usize]; 4] = [&all, &[0, 1, 2], &all, &all];
        assert_eq!(in_touch(lists.into_iter().enumerate()), [0, 1, 2]);
        let lists: [&[usize]; 4] = [&all, &all, &[1, 2, 3], &all];
        assert_eq!(in_touch(lists.into_iter().enumerate()), [0, 1, 3]);
    }
}
