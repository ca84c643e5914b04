//! Lets the first process do a piece of the start-up for all, before there are any workers.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::link::BETWEEN_BEATS;
use super::{Control, Link};
use crate::error::{Error, Result};

pub struct Broadcast {
    pub control: Arc<Control>,
    /// To every other process.
    pub links: Vec<Link>,
}

impl Broadcast {
    /// The first process calls `make`, and all are given its value. They must make the same calls
    /// of this, in the same order. If `make` fails, the others learn of it as of any failure.
    pub fn once<T: Serialize + DeserializeOwned>(
        &self,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let control = &self.control;
        if self.links.is_empty() {
            return make();
        } else if control.process == 0 {
            let value = make()?;
            let message = serde_json::to_vec(&value).map_err(Error::internal)?;
            self.links.iter().for_each(|link| link.send_broadcast(&message));
            return Ok(value);
        }
        loop {
            control.wait(BETWEEN_BEATS, |state| !state.broadcasts.is_empty());
            control.check()?;
            let message = control.state().broadcasts.pop_front();
            if let Some(message) = message {
                return serde_json::from_slice(&message).map_err(Error::internal);
            }
        }
    }
}
