//! Finds a passage inside a longer text (the "page"), so that the report can show it in context.

use std::ops::Range;

use foldhash::HashSet;

use super::difference::tokens;
use super::html::escaped;

/// A run of this many words that both texts have counts as part of the contained passage.
const RUN: usize = 3;
/// The bytes of context shown on each side of the passage. `SHOWN` limits the whole excerpt.
const MARGIN: usize = 200;
const SHOWN: usize = 2000;

/// Each word of the text in lower case, with its byte range.
fn words(text: &str) -> Vec<(String, Range<usize>)> {
    let mut end = 0;
    let word = |token: &str| {
        end += token.len();
        token
            .starts_with(char::is_alphanumeric)
            .then(|| (token.to_lowercase(), end - token.len()..end))
    };
    tokens(text).into_iter().filter_map(word).collect()
}

/// The byte ranges of `page` that are covered by runs of words which `passage` also has, in order.
fn shared(page: &str, passage: &str) -> Vec<Range<usize>> {
    let (page, passage) = (words(page), words(passage));
    let run = RUN.min(passage.len()).max(1);
    let text = |run: &[(String, Range<usize>)]| {
        run.iter().map(|word| &*word.0).collect::<Vec<_>>().join(" ")
    };
    let sought: HashSet<_> = passage.windows(run).map(text).collect();
    let mut stretches: Vec<Range<usize>> = Vec::new();
    for found in page.windows(run).filter(|found| sought.contains(&text(found))) {
        let (start, end) = (found[0].1.start, found[run - 1].1.end);
        match stretches.last_mut() {
            Some(last) if start <= last.end => last.end = end,
            _ => stretches.push(start..end),
        }
    }
    stretches
}

/// The byte range of `page` to show: the longest stretch that it shares with `passage`, plus
/// context. A long `page` is searched piece by piece, to use little memory.
pub fn window(page: &str, passage: &str) -> Range<usize> {
    const PIECE: usize = 32 << 10;
    let pieces = (0..page.len()).step_by(PIECE).map(|start| {
        page.floor_char_boundary(start)..page.floor_char_boundary(start + PIECE + SHOWN)
    });
    let stretches = pieces.flat_map(|piece| {
        let found = shared(&page[piece.clone()], passage);
        found.into_iter().map(move |stretch| piece.start + stretch.start..piece.start + stretch.end)
    });
    let longest = stretches.min_by_key(|stretch| std::cmp::Reverse(stretch.len())).unwrap_or(0..0);
    // Widen the margin by the unmatched part of the passage, which may lie on either side.
    let margin = MARGIN + passage.len().saturating_sub(longest.len()).min(SHOWN / 4);
    let start = page.floor_char_boundary(longest.start.saturating_sub(margin));
    start..page.floor_char_boundary((longest.end + margin).min(start + SHOWN))
}

/// Returns two pieces of HTML: the part of `page` around `passage`, with their shared words marked,
/// and the start of `passage`.
pub fn marked_inside(page: &str, passage: &str) -> [String; 2] {
    let (range, ellipsis) = (window(page, passage), |is_cut: bool| if is_cut { "…" } else { "" });
    let (shown, mut html, mut done) =
        (&page[range.clone()], ellipsis(range.start > 0).to_owned(), 0);
    for Range { start, end } in shared(shown, passage) {
        html += &format!(
            "{}<mark>{}</mark>",
            escaped(&shown[done..start]),
            escaped(&shown[start..end])
        );
        done = end;
    }
    let cut = passage.floor_char_boundary(SHOWN);
    [
        html + &escaped(&shown[done..]) + ellipsis(range.end < page.len()),
        escaped(&passage[..cut]) + ellipsis(cut < passage.len()),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_passage_is_marked_however_deep_it_lies_and_tags_stay_text() {
        let page = format!(
            "{}Then: what is <b> Love, baby? {}",
            "é filler ".repeat(9000),
            "more ".repeat(900)
        );
        let [page, passage] = marked_inside(&page, "What is <b> love");
        assert!(page.contains("Then: <mark>what is &#60;b&#62; Love</mark>, baby?"), "{page}");
        assert!(page.starts_with('…') && page.ends_with('…') && page.len() < 600);
        assert_eq!(passage, "What is &#60;b&#62; love");
    }
}
