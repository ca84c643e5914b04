//! The plain, slow definitions of normalising, words and shingles. The SIMD code falls back on
//! them, and is tested against them.

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};
use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};
use unicode_script::{Script, UnicodeScript};

use super::Shingle;

/// How a character of normalised text affects the division into words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Separator,
    /// A letter or number that forms a word with its neighbours, as in scripts that use spaces.
    Spaced,
    /// A letter or number that is a word by itself, as in Chinese or Thai.
    Unspaced,
    Mark,
}

impl Class {
    pub fn of(character: char) -> Self {
        use GeneralCategoryGroup::{Letter, Mark, Number};
        use Script::{Han, Hiragana, Katakana, Khmer, Lao, Myanmar, Thai};
        if character.is_ascii() {
            return if character.is_ascii_alphanumeric() { Self::Spaced } else { Self::Separator };
        }
        match character.general_category_group() {
            Letter | Number => match character.script() {
                Han | Hiragana | Katakana | Thai | Lao | Khmer | Myanmar => Self::Unspaced,
                _ => Self::Spaced,
            },
            Mark => Self::Mark,
            _ => Self::Separator,
        }
    }
}

/// NFKC, then lower case.
pub fn normalise(text: &str) -> String {
    match is_nfkc_quick(text.chars()) {
        IsNormalized::Yes => text.to_lowercase(),
        _ => text.nfkc().collect::<String>().to_lowercase(),
    }
}

/// The words of a normalised text. `class` must be [`Class::of`] or a faster equivalent.
pub fn words(mut text: &str, class: impl Fn(char) -> Class) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start_matches(|c| class(c) == Class::Separator);
        let mut rest = text.chars();
        let spaced = class(rest.next()?) != Class::Unspaced;
        let after = rest.as_str().trim_start_matches(|c| match class(c) {
            Class::Mark => true,
            Class::Spaced => spaced,
            Class::Separator | Class::Unspaced => false,
        });
        let word = &text[..text.len() - after.len()];
        text = after;
        Some(word)
    })
}

/// The words of a normalised text, and each character between them that is not white space.
pub fn tokens(mut text: &str, class: impl Fn(char) -> Class) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start();
        let first = text.chars().next()?;
        let length = match class(first) {
            Class::Separator => first.len_utf8(),
            _ => words(text, &class).next()?.len(),
        };
        let token;
        (token, text) = text.split_at(length);
        Some(token)
    })
}

/// The shingles of a text as readable strings rather than hashes, in order and with repeats.
pub fn spell(text: &str, shingle: Shingle) -> Vec<String> {
    let text = normalise(text).split_whitespace().collect::<Vec<_>>().join(" ");
    let runs = |units: Vec<&str>, between: &str| -> Vec<String> {
        let length = shingle.length().min(units.len()).max(1);
        units.windows(length).map(|run| run.join(between)).collect()
    };
    let character_runs = |text: &str| runs(text.split_inclusive(|_| true).collect(), "");
    let shingles = match shingle {
        Shingle::Word(_) => runs(words(&text, Class::of).collect(), " "),
        Shingle::Token(_) => runs(tokens(&text, Class::of).collect(), " "),
        Shingle::Char(_) => character_runs(&text),
        Shingle::Gram(_) => (text.split(' '))
            .map(|part| part.replace(|character| Class::of(character) == Class::Separator, ""))
            .filter(|part| !part.is_empty())
            .flat_map(|part| character_runs(&format!(" {part} ")))
            .collect(),
    };
    if shingles.is_empty() && !text.is_empty() { vec![text] } else { shingles }
}
