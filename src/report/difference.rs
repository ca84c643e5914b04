//! Two texts side by side, with what differs marked.

use std::ops::Range;

use foldhash::HashSet;
use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::html::escaped;

/// How many tokens (words, spaces and marks) of a text are shown. `LEAD_IN` of them come before the
/// first difference.
const SHOWN: usize = 240;
const LEAD_IN: usize = 40;

/// Splits a text into tokens to compare. Letters and digits below U+0E00, whose scripts use spaces,
/// join into words. Any other character is a token by itself, together with its immediate repeats.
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

/// Returns the start of each text as HTML, marking the words that the other text lacks.
pub fn marked_in_any_order(a: &str, b: &str) -> [String; 2] {
    [(a, b), (b, a)].map(|(text, other)| {
        let (own, others) = (tokens(text), HashSet::from_iter(lower(&tokens(other))));
        let piece = |token: &&str| {
            let is_shared = others.contains(&token.to_lowercase());
            match token.starts_with(char::is_alphanumeric) && !is_shared {
                true => format!("<mark>{}</mark>", escaped(token)),
                false => escaped(token),
            }
        };
        String::from_iter(own.iter().take(SHOWN).map(piece)) + ellipsis(own.len() > SHOWN)
    })
}

fn lower(tokens: &[&str]) -> Vec<String> {
    tokens.iter().map(|token| token.to_lowercase()).collect()
}

fn ellipsis(is_shown: bool) -> &'static str {
    if is_shown { "…" } else { "" }
}

/// Returns each text as HTML with the differences marked, from shortly before the first difference.
/// Texts that differ from the start but share their end, such as a footer, are shown from shortly
/// before the shared end.
pub fn marked(a: &str, b: &str) -> [String; 2] {
    let sides = [tokens(a), tokens(b)];
    let [a, b] = sides.each_ref().map(|side| lower(side));
    let head = a.iter().zip(&b).take_while(|(a, b)| a == b).count();
    let tail = a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count();
    let fits = a.len().max(b.len()) <= SHOWN || head == a.len().min(b.len());
    let starts = [&a, &b].map(|side| match fits {
        true => 0,
        false if head < LEAD_IN && tail > LEAD_IN => (side.len() - tail).saturating_sub(LEAD_IN),
        false => head.saturating_sub(LEAD_IN),
    });
    let ranges = [0, 1].map(|side| starts[side]..sides[side].len().min(starts[side] + SHOWN));
    let windows = [0, 1].map(|side| &sides[side][ranges[side].clone()]);
    let is_cut = (0..2).any(|side| ranges[side].end < sides[side].len());
    let [in_a, in_b] = ranges;
    let mut changes = capture_diff_slices(Algorithm::Myers, &a[in_a], &b[in_b]);
    // Drop a last difference, which may exist only because the excerpts end at different words.
    if is_cut && changes.len() > 2 {
        changes.pop_if(|change| change.tag() != DiffTag::Equal);
    }
    let show = |side: usize, range: fn(&similar::DiffOp) -> Range<usize>| {
        let piece = |change: &similar::DiffOp| match escaped(&windows[side][range(change)].concat())
        {
            text if change.tag() == DiffTag::Equal || text.is_empty() => text,
            text => format!("<mark>{text}</mark>"),
        };
        format!(
            "{}{}{}",
            ellipsis(starts[side] > 0),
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
        let under_a_footer = |word: &str| word.repeat(500) + &"terms apply ".repeat(30);
        let [end, _] = marked(&under_a_footer("cat "), &under_a_footer("dog "));
        assert!(end.contains("<mark>cat</mark> terms apply"), "{end}");
        assert_eq!(
            marked_in_any_order("Makita <drill>", "saw, MAKITA"),
            ["Makita &#60;<mark>drill</mark>&#62;", "<mark>saw</mark>, MAKITA"]
        );
    }
}
