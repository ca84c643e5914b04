//! Formats numbers and texts for people to read.

/// Separates thousands with commas: 1234567 becomes `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {}", grouped(number), plural(number, noun))
}

pub fn plural(number: u64, noun: &str) -> String {
    format!("{noun}{}", if number == 1 { "" } else { "s" })
}

/// Formats a count, its noun and the singular or plural verb, as in "2 records were".
pub fn counted_with(number: u64, noun: &str, [one, several]: [&str; 2]) -> String {
    format!("{} {}", counted(number, noun), if number == 1 { one } else { several })
}

/// Formats a number to four significant digits.
pub fn rounded(number: f64) -> String {
    format!("{number:.3e}").parse().unwrap_or(number).to_string()
}

pub fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole.max(1) as f64)
}

/// Escapes control characters and text-direction marks, so that ids, paths and texts from input
/// files cannot control the terminal.
pub fn plain(text: &str) -> String {
    let steers = |character: char| {
        character.is_control()
            || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    text.chars()
        .map(|character| {
            if steers(character) {
                character.escape_default().to_string()
            } else {
                character.into()
            }
        })
        .collect()
}
