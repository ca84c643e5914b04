//! Makes a record's text safe to put in the page.

/// Safe between tags and within quotes.
/// Marks that reorder the text around them are shown, not obeyed.
pub fn escaped(text: &str) -> String {
    let mut html = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' | '<' | '>' | '"' | '\'' => html += &format!("&#{};", u32::from(character)),
            '\n' | '\t' => html.push(character),
            '\r' => {}
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => html.push('\u{fffd}'),
            _ => html.push(if character.is_control() { '\u{fffd}' } else { character }),
        }
    }
    html
}
