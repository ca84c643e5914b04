//! The HTML report of a run. It has no script and loads nothing, and every text in it is escaped.

mod charts;
mod cuts;
mod data;
mod difference;
mod html;
mod losses;
mod page;
pub mod passage;
mod summary;
mod top_k;

pub use cuts::CutData;
pub use data::{EXCERPT_BYTES, Matched, ReportData, Reviewed};
pub use losses::Losses;
pub use page::Report;
pub use summary::{Audit, Changes, FileCount, Labelled, Precision, SourceCount, Step, Summary};
