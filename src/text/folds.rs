//! `--fold`: differences between texts that the user asks to have ignored.

use std::borrow::Cow;

use unicode_normalization::char::decompose_canonical;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};
use unicode_script::{Script, UnicodeScript};

use super::rules::{Class, normalise};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Folds {
    /// Marks on letters of the scripts that are often written without them are dropped.
    pub accents: bool,
    /// Each run of digits becomes `0`.
    pub digits: bool,
}

impl Folds {
    pub fn named(names: &[String]) -> Self {
        let has = |fold: &str| names.iter().any(|name| name == fold);
        Self { accents: has("accents"), digits: has("digits") }
    }

    pub fn names(self) -> Vec<String> {
        let folds = [("accents", self.accents), ("digits", self.digits)];
        folds.into_iter().filter(|fold| fold.1).map(|fold| fold.0.into()).collect()
    }

    /// Folds the normalised text, so that `²` counts as a digit and `É` as `é`.
    pub fn apply(self, text: &str) -> Cow<'_, str> {
        // Normalising ASCII only lowers its case, which the shingler will do.
        let text: Cow<str> = if text.is_ascii() { text.into() } else { normalise(text).into() };
        if text.is_ascii() && !(self.digits && text.bytes().any(|byte| byte.is_ascii_digit())) {
            return text;
        }
        let (mut folded, mut drops_marks) = (String::with_capacity(text.len()), false);
        for character in text.chars() {
            let is_mark = |character| Class::of(character) == Class::Mark;
            if is_mark(character) {
                folded.extend((!drops_marks).then_some(character));
                continue;
            }
            drops_marks = self.accents && has_optional_marks(character);
            if self.digits && is_digit(character) {
                folded.extend((!folded.ends_with('0')).then_some('0'));
            } else if drops_marks && !character.is_ascii() {
                decompose_canonical(character, |part| {
                    folded.extend((!is_mark(part)).then_some(part))
                });
            } else {
                folded.push(character);
            }
        }
        folded.into()
    }
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
        || !character.is_ascii() && character.general_category() == GeneralCategory::DecimalNumber
}

/// In other scripts, such as Devanagari and kana, a mark makes another word.
fn has_optional_marks(character: char) -> bool {
    use Script::{Arabic, Cyrillic, Greek, Hebrew, Latin};
    match character.is_ascii() {
        true => character.is_ascii_alphabetic(),
        false => {
            character.is_alphabetic()
                && matches!(character.script(), Latin | Greek | Cyrillic | Arabic | Hebrew)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fold_drops_only_its_own() {
        let [accents, digits] =
            [Folds { accents: true, digits: false }, Folds { accents: false, digits: true }];
        let text = "Café İz Việt ΆΛΦΑ ёлка كَتَبَ שָׁלוֹם がき हिंदी 한국 12.५६ x²";
        assert_eq!(accents.apply(text), "cafe iz viet αλφα елка كتب שלום がき हिंदी 한국 12.५६ x2");
        assert_eq!(digits.apply("Café 1200.५६ x²"), "café 0.0 x0");
    }
}
