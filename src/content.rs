//! What a record offers for comparison, whatever file it came from.

use std::borrow::Cow;

use twox_hash::XxHash3_64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content<'a> {
    /// A null or absent field.
    Empty,
    Text(&'a str),
    /// What stands between the quotes of a valid JSON string. Finding words needs no unescaping.
    JsonText(&'a str),
    /// Elements from [`text_element`] and [`integer_element`], in any order, perhaps repeated.
    Set(&'a [u64]),
    /// Finite, and as long as every other vector of the run.
    F32(&'a [f32]),
    /// Finite, and as long as every other vector of the run.
    F64(&'a [f64]),
    /// Packed with the first bit highest, as `numpy.packbits` does. Spare bits are zero.
    Bits(&'a [u8]),
}

impl<'a> Content<'a> {
    pub fn text(self) -> Option<Cow<'a, str>> {
        match self {
            Self::Text(text) => Some(text.into()),
            Self::JsonText(json) => Some(unescape(json)),
            _ => None,
        }
    }

    /// The start of a text, of about `bytes` at most.
    pub fn excerpt(self, bytes: usize) -> Option<Cow<'a, str>> {
        match self {
            Self::Text(text) => Some(text[..text.floor_char_boundary(bytes)].into()),
            // No character takes over six bytes of JSON for one of its own.
            Self::JsonText(json) if json.len() > bytes => {
                let mut text =
                    unescape(&json[..json.floor_char_boundary(6 * bytes + 12)]).into_owned();
                text.truncate(text.floor_char_boundary(bytes));
                Some(text.into())
            }
            other => other.text(),
        }
    }

    /// What `--keep longest` goes by: the characters of a text, or the entries of a list.
    pub fn length(self) -> usize {
        match self {
            Self::Set(elements) => elements.len(),
            other => other.text().map_or(0, |text| text.chars().count()),
        }
    }
}

/// A string as an element of a set. Stores hold these, so the function is fixed.
pub fn text_element(text: &str) -> u64 {
    XxHash3_64::oneshot_with_seed(1, text.as_bytes())
}

/// An integer as an element of a set, from its decimal digits. It differs from their string.
pub fn integer_element(digits: &str) -> u64 {
    XxHash3_64::oneshot_with_seed(2, digits.as_bytes())
}

/// The text that the inside of a JSON string stands for. Half a surrogate pair becomes U+FFFD.
pub fn unescape(json: &str) -> Cow<'_, str> {
    if !json.contains('\\') {
        return Cow::Borrowed(json);
    }
    let mut text = String::with_capacity(json.len());
    unescape_into(json, &mut text);
    Cow::Owned(text)
}

/// Appends what [`unescape`] gives.
pub fn unescape_into(mut json: &str, text: &mut String) {
    while let Some(at) = memchr::memchr(b'\\', json.as_bytes()) {
        text.push_str(&json[..at]);
        let (character, length) = escape_at(&json.as_bytes()[at..]);
        text.push(character);
        json = json.get(at + length..).unwrap_or_default();
    }
    text.push_str(json);
}

/// The character of the escape that `json` starts with, and the escape's length.
pub fn escape_at(json: &[u8]) -> (char, usize) {
    let unit = |at: usize| match json.get(at..at + 6)? {
        [b'\\', b'u', digits @ ..] => digits.iter().try_fold(0u16, |unit, &digit| {
            Some(unit << 4 | char::from(digit).to_digit(16)? as u16)
        }),
        _ => None,
    };
    if let Some(first) = unit(0) {
        if let Some(character) = char::from_u32(first.into()) {
            return (character, 6);
        }
        return match char::decode_utf16([first, unit(6).unwrap_or(0)]).next() {
            Some(Ok(character)) => (character, 12),
            _ => (char::REPLACEMENT_CHARACTER, 6),
        };
    }
    let character = match json.get(1) {
        Some(b'n') => '\n',
        Some(b't') => '\t',
        Some(b'r') => '\r',
        Some(b'b') => '\u{8}',
        Some(b'f') => '\u{c}',
        Some(&other) => char::from(other),
        None => char::REPLACEMENT_CHARACTER,
    };
    (character, 2)
}
