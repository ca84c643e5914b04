//! Keeps other runs out of the directories that this run writes, even while it restarts after
//! losing a host.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Mutex;

use super::Context;
use crate::error::{Error, Result};
use crate::io::output::folder::{Folder, Lock, Owner};
use crate::lock::lock;
use crate::net::Broadcast;
use crate::setting::Setting;

pub struct Locks {
    owner: Mutex<Owner>,
    held: Mutex<BTreeMap<PathBuf, Lock>>,
}

impl Default for Locks {
    fn default() -> Self {
        let owner = Owner { run: rand::random(), process: rand::random() };
        Self { owner: owner.into(), held: Mutex::default() }
    }
}

impl Locks {
    /// Locks each folder of `places`. Every process calls this in each attempt, and no process
    /// returns before all hold their locks.
    pub fn take<'a>(
        &self,
        places: impl Iterator<Item = (Setting, &'a dyn Folder)>,
        peers: &Broadcast,
        context: &Context,
    ) -> Result<()> {
        let (mut owner, mut held) = (lock(&self.owner), lock(&self.held));
        owner.run = peers.once(|| Ok(owner.run))?;
        // After this gather every process knows the run's id, so later attempts use the same id.
        let processes = peers.gather(owner.process)?;
        for (setting, folder) in places {
            let place = folder.path("".as_ref());
            let shown = place.display();
            if held.contains_key(&place) {
                owner.remove_locks_but(&processes, folder)?;
                continue;
            }
            let waiting = |left: std::time::Duration| {
                context.say(format!(
                    "{shown} has the lock of a run on another machine; \
                     waiting up to {:.0} s to see whether that is still running",
                    left.as_secs_f64().ceil()
                ))
            };
            let Some(taken) = owner.lock(folder, &peers.control, &waiting)? else {
                return Err(Error::failed(format!(
                    "{shown} is locked by another run; \
                     wait for that to finish, or choose another {setting}"
                )));
            };
            held.insert(place, taken);
        }
        peers.gather(()).map(drop)
    }
}
