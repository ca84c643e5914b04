use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::source::PIECE;
use super::*;

/// The slow reference: writes out each shingle as a string, and hashes them one at a time.
fn naive(text: &str, shingle: Shingle) -> Vec<u64> {
    let is_wordless = rules::words(&rules::normalise(text), rules::Class::of).next().is_none();
    let hash_spelled = |spelled: &String| {
        let characters = spelled.chars().map(hash::character);
        let words = spelled.split(' ').map(|word| hash::word(word.as_bytes()));
        match shingle {
            Shingle::Word(_) | Shingle::Gram(_) if is_wordless => {
                characters.fold(None, |whole, unit| Some(hash::chain(whole, unit))).unwrap()
            }
            Shingle::Char(_) | Shingle::Gram(_) => runs::hash(&characters.collect::<Vec<_>>()),
            Shingle::Word(_) | Shingle::Token(_) => runs::hash(&words.collect::<Vec<_>>()),
        }
    };
    spell(text, shingle).iter().map(hash_spelled).collect()
}

/// The inside of a JSON string, with `\u` for the characters that `escape` picks.
fn json(text: &str, mut escape: impl FnMut(char) -> bool) -> String {
    let mut json = String::new();
    for character in text.chars() {
        match character {
            _ if escape(character) => {
                for unit in character.encode_utf16(&mut [0; 2]) {
                    json += &[format!("\\u{unit:04x}"), format!("\\u{unit:04X}")][json.len() % 2];
                }
            }
            '/' => json += "\\/",
            '\0'..' ' | '"' | '\\' => {
                let quoted = serde_json::to_string(&character).unwrap();
                json += &quoted[1..quoted.len() - 1];
            }
            _ => json.push(character),
        }
    }
    json
}

/// A shingler for each SIMD level.
/// They are reused, to catch state that leaks from one text to the next.
struct Checker(Vec<Shingler>);

impl Checker {
    fn new(shingle: Shingle) -> Self {
        Self(Simd::all().map(|simd| Shingler::new(shingle, simd)).collect())
    }

    fn check(&mut self, text: &str, sources: &[RawText<'_>]) {
        let expected = naive(text, self.0[0].shingle);
        for shingler in &mut self.0 {
            for &source in sources {
                let mut hashes = vec![7];
                shingler.hash(source, &mut hashes);
                let (shingle, simd) = (shingler.shingle, shingler.simd);
                assert!(hashes[0] == 7 && hashes[1..] == expected, "{shingle} {simd:?} {source:?}");
            }
        }
    }

    fn check_spellings(&mut self, text: &str) {
        let (raw, ascii) = (json(text, |_| false), json(text, |c| !c.is_ascii()));
        self.check(text, &[RawText::plain(text), RawText::json(&raw), RawText::json(&ascii)]);
    }
}

#[rustfmt::skip]
const NASTY: &[&str] = &[
    " ", " ", "\n", "\t", "\r", "\0", "\u{8}", "\u{1f}", "\u{85}", "\u{a0}", "\u{3000}", "\u{200d}",
    "\\", "\\\\", "\\u0041", "\"", "/", "u", "n", "_", "'", ".", ":", "^", "<", "=", "!", "\u{ad}",
    "a", "E", "Z9", "sixteen0letters0", "AVeryLongWordThatTakesThreeStepsToHash", "é", "İ", "ẞ", "ǅ",
    "Σ", "Σ", "ς", "Α", "Ϲ", "𝚺", "ʰ", "ⓐ", "🅐", "Привет", "Й", "مرحبا", "\u{64e}", "ﷺ", "ﬁ", "½", "™", "¨",
    "\u{301}", "\u{316}", "\u{338}", "\u{345}", "\u{344}", "\u{fe0f}", "中", "文", "，", "。", "𠀀", "々",
    "か", "\u{3099}", "゛", "ｶ", "ﾞ", "ー", "㌖", "㈱", "Ａ", "ก", "\u{e33}", "\u{e38}", "\u{e48}", "\u{e34}",
    "क", "\u{93c}", "\u{94d}", "\u{93f}", "\u{958}", "\u{9c7}", "\u{9be}", "\u{1025}", "\u{102e}",
    "한", "하", "\u{1112}", "\u{1161}", "\u{11ab}", "ㅏ", "😀", "𐐀", "\u{fffd}", "\u{10ffff}",
];

#[test]
fn the_rules_spell_out_as_stated() {
    let cases: &[(&str, &str, &[&str])] = &[
        ("It's snake_case, №5", "word:1", &["it", "s", "snake", "case", "no5"]),
        ("One two three", "word:2", &["one two", "two three"]),
        ("One, two", "word:5", &["one two"]),
        ("ΟΔΟΣ ΟΔΟΣ.Α Ｃafe\u{301}", "word:1", &["οδος", "οδοσ", "α", "café"]),
        ("ab中文cd ที่x", "word:1", &["ab", "中", "文", "cd", "ที่", "x"]),
        (" !!\n\t? ", "word:5", &["!! ?"]),
        (" A \n bc ", "char:3", &["a b", " bc"]),
        ("ab", "char:3", &["ab"]),
        (" \u{3000}\n", "word:1", &[]),
        ("", "char:1", &[]),
        ("3X - 5=-20", "token:3", &["3x - 5", "- 5 =", "5 = -", "= - 20"]),
        ("a_b", "token:5", &["a _ b"]),
        ("O'Neil & B.", "gram:3", &[" on", "one", "nei", "eil", "il ", " b "]),
        ("a 中文字", "gram:4", &[" a ", " 中文字", "中文字 "]),
        ("& -", "gram:3", &["& -"]),
    ];
    for &(text, shingle, expected) in cases {
        let shingle = shingle.parse().unwrap();
        assert_eq!(spell(text, shingle), expected);
        Checker::new(shingle).check_spellings(text);
    }
}

#[test]
fn nasty_texts_hash_as_they_are_spelled() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for shingle in
        ["word:1", "word:5", "word:19", "char:1", "char:9", "token:3", "gram:3", "gram:6"]
    {
        let mut checker = Checker::new(shingle.parse().unwrap());
        for round in 0..1500 {
            // Small alphabets put rare characters together, and make texts that cannot be divided.
            let size = rng.random_range(1..12);
            let alphabet: Vec<_> = NASTY.sample(&mut rng, size).collect();
            let length = rng.random_range(0..if round % 100 == 0 { 4000 } else { 60 });
            let text: String = (0..length).map(|_| **alphabet.choose(&mut rng).unwrap()).collect();
            let mixed = json(&text, |_| rng.random_bool(0.3));
            checker.check(&text, &[RawText::plain(&text), RawText::json(&mixed)]);
        }
    }
}

#[test]
fn blocks_and_pieces_may_end_anywhere() {
    let mut checker = Checker::new(Shingle::Word(2));
    for tail in ["\\\\\\n\nu\\u", "é😀𐐀x", "AΣ'.'b", "A'.Σ 中\u{301}a", "e\u{316}\u{301} =\u{338}"]
    {
        for before in (0..140).chain(PIECE - 40..PIECE + 4) {
            let filler: String = "some Words ".chars().cycle().take(before).collect();
            checker.check_spellings(&(filler + tail));
        }
    }
}

#[test]
fn every_character_folds_by_the_rules() {
    use unicode_properties::GeneralCategory::*;
    use unicode_properties::UnicodeGeneralCategory;
    let mut checker = Checker::new(Shingle::Word(1));
    let assigned = |c: &char| !matches!(c.general_category(), Unassigned | PrivateUse);
    let characters: Vec<char> = ('\0'..=char::MAX).filter(assigned).collect();
    for group in characters.chunks(64) {
        let contexts = group.iter().map(|c| format!("aΣ{c}b 中{c}{c}\u{301} a{c}Σ 하{c}\u{338}x "));
        let text: String = contexts.collect();
        checker.check(&text, &[RawText::plain(&text)]);
    }
}

#[test]
fn the_longest_expansions_fit() {
    let mut checker = Checker::new(Shingle::Word(3));
    for unit in ["ﷺ", "㌖", "㍿", "㌫ "] {
        checker.check_spellings(&unit.repeat(PIECE / unit.len()));
    }
}

#[test]
fn half_a_surrogate_pair_separates() {
    let source = RawText::json(r"a\ud83db\ude00\u0301c\ud83d\ud83d\ude00d\ud83d");
    Checker::new(Shingle::Word(1)).check(&source.unescaped(), &[source]);
}

fn assert_distinct(mut hashes: Vec<u64>) {
    let count = hashes.len();
    hashes.sort_unstable();
    hashes.dedup();
    assert_eq!(hashes.len(), count);
}

#[test]
fn similar_words_and_runs_do_not_collide() {
    // Even with only 48 bits, this many hashes collide by chance about once in a thousand.
    let words = (0..200_000)
        .flat_map(|n| [format!("{n}"), format!("prefix00{n}"), format!("{n:08}{:016}", 0)])
        .map(|word| hash::word(word.as_bytes()));
    assert_distinct(words.clone().map(|hash| hash >> 16).collect());
    assert_distinct(words.map(|hash| hash << 16).collect());

    let units = [hash::word(b"a"), hash::word(b"b")];
    let patterns = (2..1u32 << 17).map(|bits| {
        (0..bits.ilog2()).map(|at| units[(bits >> at & 1) as usize]).collect::<Vec<_>>()
    });
    let one_odd = (0..1024).map(|odd| (0..1024).map(|at| units[usize::from(at == odd)]).collect());
    assert_distinct(patterns.chain(one_odd).map(|run| runs::hash(&run)).collect());
}

#[test]
fn stored_hashes_never_change() {
    let hashes = [
        ("The quick brown fox jumps", "word:5"),
        ("Достопримечательность 中", "word:5"),
        ("a b c d e f g h i j", "word:10"),
        ("abc", "char:3"),
        ("!!!", "word:5"),
    ]
    .map(|(text, shingle)| naive(text, shingle.parse().unwrap())[0]);
    assert_eq!(
        hashes,
        [
            7757793573849814035,
            13450902199605762574,
            1456693806122743978,
            5134447400524515655,
            1316969812885293604
        ]
    );
}

#[test]
fn the_unicode_version_is_the_one_that_stores_fix() {
    assert_eq!(UNICODE_VERSION, (18, 0, 0));
    assert_eq!(unicode_properties::UNICODE_VERSION, (18, 0, 0));
    assert_eq!(unicode_script::UNICODE_VERSION, (18, 0, 0));
    // A compiler with newer Unicode would lower-case letters that our tables treat as separators.
    assert!(((17, 0, 0)..=UNICODE_VERSION).contains(&char::UNICODE_VERSION));
}
