//! `--fold`: differences between texts that the user asks to have ignored.

use std::borrow::Cow;

use unicode_normalization::char::decompose_canonical;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};
use unicode_script::{Script, UnicodeScript};

use super::rules::{Class, normalise};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Folds {
    /// Drops accents and other marks in scripts that are often written without them, such as Latin.
    pub accents: bool,
    /// Each run of digits becomes `0`.
    pub digits: bool,
    /// Letters such as ß and ł become plain Latin ones, and invisible characters are dropped.
    /// It implies `accents`.
    pub spelling: bool,
}

impl Folds {
    pub const NAMES: &[&str] = &["accents", "spelling", "digits"];

    pub fn named(names: &[String]) -> Self {
        let has = |fold: &str| names.iter().any(|name| name == fold);
        let spelling = has("spelling");
        Self { accents: spelling || has("accents"), digits: has("digits"), spelling }
    }

    pub fn names(self) -> Vec<String> {
        let folds = [
            ("accents", self.accents && !self.spelling),
            ("spelling", self.spelling),
            ("digits", self.digits),
        ];
        folds.into_iter().filter(|fold| fold.1).map(|fold| fold.0.into()).collect()
    }

    /// Removes the chosen differences from `text`.
    /// Normalises first, so `²` counts as a digit and `É` as `é`.
    pub fn apply(self, text: &str) -> Cow<'_, str> {
        // Normalising ASCII only lowers its case, which hashing the shingles will do anyway.
        let text: Cow<str> = match text.is_ascii() {
            true => text.into(),
            false if self.spelling => normalise(&text.replace(is_invisible, "")).into(),
            false => normalise(text).into(),
        };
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
                decompose_canonical(character, |part| match plain_latin(part) {
                    Some(letters) if self.spelling => folded.push_str(letters),
                    _ => folded.extend((!is_mark(part)).then_some(part)),
                });
            } else {
                folded.push(character);
            }
        }
        folded.into()
    }
}

/// The usual ASCII spelling of a lower-case Latin letter that Unicode does not decompose.
fn plain_latin(letter: char) -> Option<&'static str> {
    Some(match letter {
        'ß' => "ss",
        'æ' => "ae",
        'œ' => "oe",
        'þ' => "th",
        'ⱥ' | 'ɑ' => "a",
        'ƀ' | 'ɓ' | 'ƃ' => "b",
        'ƈ' | 'ȼ' => "c",
        'đ' | 'ð' | 'ɖ' | 'ɗ' | 'ƌ' => "d",
        'ɇ' | 'ɛ' | 'ə' | 'ǝ' => "e",
        'ƒ' => "f",
        'ǥ' | 'ɠ' | 'ɡ' => "g",
        'ħ' | 'ɦ' => "h",
        'ı' | 'ɨ' | 'ɩ' => "i",
        'ȷ' | 'ɉ' => "j",
        'ƙ' | 'ĸ' => "k",
        'ł' | 'ƚ' | 'ɫ' => "l",
        'ŋ' | 'ɲ' | 'ƞ' => "n",
        'ø' | 'ɔ' | 'ɵ' => "o",
        'ƥ' | 'ᵽ' => "p",
        'ɍ' | 'ɽ' => "r",
        'ŧ' | 'ƭ' | 'ʈ' | 'ⱦ' => "t",
        'ʉ' => "u",
        'ʋ' => "v",
        'ƴ' | 'ɏ' => "y",
        'ƶ' | 'ȥ' => "z",
        _ => return None,
    })
}

/// Unicode's Default_Ignorable_Code_Point: soft hyphens, joiners, marks of direction and the like.
fn is_invisible(character: char) -> bool {
    matches!(
        u32::from(character),
        0xad | 0x34f | 0x61c | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180f
            | 0x200b..=0x200f | 0x202a..=0x202e | 0x2060..=0x206f | 0x3164 | 0xfe00..=0xfe0f
            | 0xfeff | 0xffa0 | 0xfff0..=0xfff8 | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a
            | 0xe0000..=0xe0fff
    )
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
        || !character.is_ascii() && character.general_category() == GeneralCategory::DecimalNumber
}

/// Whether `character` is a letter of a script in which accents may be dropped. In other scripts,
/// such as Devanagari and kana, a mark changes the word.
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
        let [accents, spelling, digits] =
            ["accents", "spelling", "digits"].map(|name| Folds::named(&[name.into()]));
        let text = "Café İz Việt ΆΛΦΑ ёлка كَتَبَ שָׁלוֹם がき हिंदी 한국 12.५६ x²";
        assert_eq!(accents.apply(text), "cafe iz viet αλφα елка كتب שלום がき हिंदी 한국 12.५६ x2");
        assert_eq!(digits.apply("Café 1200.५६ x²"), "café 0.0 x0");
        let text =
            "ŁÓDŹ Straße ẞ Ǿresund Œuvre Þórð Đặng Iğdır co\u{ad}op\u{200b}e\u{200d}\u{301} 12";
        assert_eq!(
            spelling.apply(text),
            "lodz strasse ss oresund oeuvre thord dang igdir coope 12"
        );
        assert_eq!(accents.apply("Łódź co\u{ad}op"), "łodz co\u{ad}op");
    }
}
