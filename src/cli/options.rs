//! The flags that commands share, and the checked settings that they stand for.

mod matching;
mod records;
mod resources;
mod results;

pub use matching::{Matching, contradiction};
pub use records::Records;
pub use resources::{Resources, Spreading};
pub use results::Results;

pub fn at_least_one(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|&count| count > 0).ok_or("expected a whole number, 1 or more".into())
}

pub fn margin(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|number| (0.0..f64::INFINITY).contains(number))
        .ok_or("expected a number, 0 or more".into())
}
