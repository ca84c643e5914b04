//! The lines or sentences of a text, which `trim` keeps or cuts whole.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Line,
    Sentence,
}

impl Unit {
    /// Divides `text` into lines or sentences, each with its trailing white space.
    /// No word is divided.
    pub fn split(self, mut text: &str) -> impl Iterator<Item = &str> {
        std::iter::from_fn(move || {
            let end = match self {
                Self::Line => memchr::memchr(b'\n', text.as_bytes()).map(|at| at + 1),
                Self::Sentence => end_of_sentence(text),
            };
            let unit;
            (unit, text) = text.split_at(end.unwrap_or(text.len()));
            (!unit.is_empty()).then_some(unit)
        })
    }
}

/// The offset after the first sentence, which ends after `.`, `!` or `?` and white space, after
/// their full-width forms, or after a blank line.
fn end_of_sentence(text: &str) -> Option<usize> {
    text.match_indices(['.', '!', '?', '。', '！', '？', '\n']).find_map(|(at, mark)| {
        let after = at + mark.len();
        let space = text.len() - after - text[after..].trim_start().len();
        match mark {
            "\n" => text[after..after + space].rfind('\n').map(|last| after + last + 1),
            _ => (space > 0 || !mark.is_ascii()).then_some(after + space),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::Unit;

    #[test]
    fn sentences_end_at_marks_before_white_space_and_at_blank_lines() {
        let sentences =
            ["Pi is 3.14?!\u{a0} ", "One\nline\r\n \n", " 好。", "对！\n\n", "\"No.\" End."];
        assert_eq!(Vec::from_iter(Unit::Sentence.split(&sentences.concat())), sentences);
        assert_eq!(Vec::from_iter(Unit::Line.split("a. b\r\n\nc")), ["a. b\r\n", "\n", "c"]);
    }
}
