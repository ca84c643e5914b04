//! Makes a record's text safe to put in the page.

/// Escapes text for use between HTML tags or inside a quoted attribute. Control characters and
/// marks that change the direction of text become U+FFFD.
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
