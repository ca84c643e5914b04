//! Two texts side by side, with what differs marked.

use std::ops::Range;

use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::html::escaped;

/// The words and spaces that are shown, and those kept before the first difference.
const SHOWN: usize = 240;
const LEAD_IN: usize = 40;

/// Runs of the letters and digits before U+0E00, whose scripts use spaces, and all else singly.
pub fn tokens(text: &str) -> Vec<&str> {
    let joins = |character: char| character.is_alphanumeric() && character < '\u{e00}';
    let (mut tokens, mut rest) = (Vec::new(), text);
    while let Some(first) = rest.chars().next() {
        let after = match first {
            _ if joins(first) => rest.trim_start_matches(joins),
            _ => rest.trim_start_matches(first),
        };
        tokens.push(&rest[..rest.len() - after.len()]);
        rest = after;
    }
    tokens
}

/// Each text as HTML, from shortly before the first place where they differ.
pub fn marked(a: &str, b: &str) -> [String; 2] {
    let sides = [tokens(a), tokens(b)];
    let common = sides[0].iter().zip(&sides[1]).take_while(|(a, b)| a == b).count();
    let fits = sides.iter().all(|side| side.len() <= SHOWN)
        || sides.iter().any(|side| side.len() == common);
    let start = if fits { 0 } else { common.saturating_sub(LEAD_IN) };
    let windows = sides.each_ref().map(|side| &side[start..side.len().min(start + SHOWN)]);
    let is_cut = sides.iter().any(|side| side.len() > start + SHOWN);
    let mut changes = capture_diff_slices(Algorithm::Myers, windows[0], windows[1]);
    // Where the window ends, one side runs on only because the other was cut.
    if is_cut && changes.len() > 2 {
        changes.pop_if(|change| change.tag() != DiffTag::Equal);
    }
    let show = |side: usize, range: fn(&similar::DiffOp) -> Range<usize>| {
        let piece = |change: &similar::DiffOp| match escaped(&windows[side][range(change)].concat())
        {
            text if change.tag() == DiffTag::Equal || text.is_empty() => text,
            text => format!("<mark>{text}</mark>"),
        };
        let ellipsis = |shown: bool| if shown { "…" } else { "" };
        format!(
            "{}{}{}",
            ellipsis(start > 0),
            changes.iter().map(piece).collect::<String>(),
            ellipsis(is_cut)
        )
    };
    [show(0, |change| change.old_range()), show(1, |change| change.new_range())]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_differing_words_are_marked_and_tags_stay_text() {
        assert_eq!(
            marked("a <b> cat", "a <b> dog"),
            ["a &#60;b&#62; <mark>cat</mark>", "a &#60;b&#62; <mark>dog</mark>"]
        );
        let [far, _] = marked(
            &format!("{}cat end", "word ".repeat(500)),
            &format!("{}dog end", "word ".repeat(500)),
        );
        assert!(far.starts_with('…') && far.ends_with("<mark>cat</mark> end") && far.len() < 200);
    }
}
