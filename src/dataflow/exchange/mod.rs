//! How workers talk: the only place, with `components`, that knows timely.

mod block;
mod crew;
mod shuffle;

pub use crew::{Crew, execute};
pub use shuffle::Shuffle;
