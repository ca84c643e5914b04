//! What programs write in place of a value that is missing.

use crate::metric::Content;

/// The strings that R, pandas, spreadsheets and databases write for a missing value.
const MARKS: &[&str] =
    &["NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "\\N", "NaN", "nan", "NaT"];

pub fn is_missing_mark(text: &str) -> bool {
    MARKS.contains(&text.trim())
}

/// Whether the compared text is nothing but a missing-value marker such as `NA`.
#[inline]
pub fn is_only_a_mark(content: Content) -> bool {
    let is_short =
        matches!(content, Content::Text(text) | Content::JsonText(text) if text.len() < 8);
    is_short && content.text().is_some_and(|text| is_missing_mark(&text))
}
