//! Lets the processes share the work of starting up, before there are any workers.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::link::BETWEEN_BEATS;
use super::{Control, Link};
use crate::error::{Error, Result};

/// Sends values between processes before the workers start. All processes must make the same calls,
/// in the same order. If one fails before a call, the others return its error.
#[derive(Clone)]
pub struct Broadcast {
    pub control: Arc<Control>,
    /// A connection to each other process.
    pub links: Vec<Link>,
}

impl Broadcast {
    /// This process's part of `0..count`, when that range is divided evenly among all processes.
    pub fn share(&self, count: usize) -> Range<usize> {
        let start = |process: usize| count * process / (self.links.len() + 1);
        start(self.control.process)..start(self.control.process + 1)
    }

    /// Process 0 calls `make`, and every process returns the value that it made.
    pub fn once<T: Serialize + DeserializeOwned>(
        &self,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if self.control.process > 0 {
            return self.receive(0);
        }
        let value = make()?;
        self.send(&value).map(|()| value)
    }

    /// Sends `own` to every other process, and returns all processes' values, with `own` last.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, own: T) -> Result<Vec<T>> {
        self.send(&own)?;
        let others = (0..=self.links.len()).filter(|&peer| peer != self.control.process);
        others.map(|peer| self.receive(peer)).chain([Ok(own)]).collect()
    }

    fn send(&self, value: &impl Serialize) -> Result<()> {
        if !self.links.is_empty() {
            let message = serde_json::to_vec(value).map_err(Error::internal)?;
            self.links.iter().for_each(|link| link.send_broadcast(&message));
        }
        Ok(())
    }

    fn receive<T: DeserializeOwned>(&self, peer: usize) -> Result<T> {
        let is_from_peer = |(sender, _): &(usize, _)| *sender == peer;
        loop {
            self.control.wait(BETWEEN_BEATS, |state| {
                state.broadcasts.iter().any(is_from_peer) || self.control.check().is_err()
            });
            self.control.check()?;
            let mut state = self.control.state();
            if let Some(place) = state.broadcasts.iter().position(is_from_peer) {
                let (_, message) = state.broadcasts.remove(place);
                drop(state);
                return serde_json::from_slice(&message).map_err(Error::internal);
            }
        }
    }
}
