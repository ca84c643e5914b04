//! From the paths that a user gives to records.
//!
//! A [`Corpus`] is a list of sources, each cut into splits. A split is read in chunks of *frames*,
//! the bytes of one record each. A format turns a frame into values, and those make a [`Record`].

mod arriving;
mod assignment;
mod chunk;
mod corpus;
mod dealer;
mod detect;
mod discover;
mod formats;
mod framer;
mod kept;
mod parts;
mod places;
mod rank;
mod reader;
mod reading;
mod record;
mod reread;
mod room;
mod source;
mod splits;
mod spool;
mod stream;
mod value;

pub use arriving::arriving;
pub use assignment::Assignment;
pub use chunk::Place;
pub use corpus::Corpus;
#[cfg(fuzzing)]
pub use formats::checks;
pub use rank::Keep;
pub use reader::{Entry, Reader, Seat};
pub use reading::{InputFormat, Reading, Shape};
pub use record::{Record, check_content, parse_text};
pub use room::Room;
pub use splits::split_of;
pub use spool::Spools;
