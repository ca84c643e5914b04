//! How workers talk: timely's dataflows, behind shuffles, sums and barriers.

mod block;
mod crew;
mod shuffle;

pub use crew::{Crew, execute};
pub use shuffle::Shuffle;
