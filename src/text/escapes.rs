//! The escapes of JSON strings.

use std::borrow::Cow;

/// The text that the inside of a JSON string stands for. Half a surrogate pair becomes U+FFFD.
pub fn unescape(json: &str) -> Cow<'_, str> {
    if !json.contains('\\') {
        return Cow::Borrowed(json);
    }
    let mut text = String::with_capacity(json.len());
    unescape_into(json, &mut text);
    Cow::Owned(text)
}

/// Appends the result of [`unescape`] to `text`.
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
