//! One page for a person. It has no script and loads nothing, and every text in it is escaped.

mod charts;
mod difference;
mod findings;
mod html;
mod page;
mod shortlist;

pub use findings::{EXCERPT_BYTES, Findings};
pub use page::Report;
