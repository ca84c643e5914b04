//! One page for a person. It has no script and loads nothing, and every text in it is escaped.

mod charts;
mod difference;
mod findings;
mod page;
mod shortlist;
mod words;

pub use findings::{EXCERPT_BYTES, Findings};
pub use page::Report;
pub use words::{counted, grouped, rounded};
