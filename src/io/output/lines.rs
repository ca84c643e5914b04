//! Rows as lines of JSON or CSV.
//!
//! The `csv` crate's writer quotes all cells by one rule, and so cannot tell an empty text from a
//! null.

use std::io::{self, Write};

use super::schema::Column;
use super::table::Cell;

/// What stands before each value of a JSON row: `{"a":`, `,"b":` and so on.
pub fn json_keys(columns: &[Column]) -> Vec<String> {
    let opening = |index| if index == 0 { '{' } else { ',' };
    columns
        .iter()
        .enumerate()
        .map(|(i, column)| format!("{}{}:", opening(i), serde_json::Value::from(&*column.name)))
        .collect()
}

pub fn json_row(keys: &[String], cells: &[Cell], out: &mut impl Write) -> io::Result<()> {
    for (key, cell) in keys.iter().zip(cells) {
        out.write_all(key.as_bytes())?;
        match cell {
            Cell::Text(text) if is_long_and_plain(text.as_bytes()) => {
                out.write_all(b"\"")?;
                out.write_all(text.as_bytes())?;
                out.write_all(b"\"")?;
            }
            _ => serde_json::to_writer(&mut *out, cell)?,
        }
    }
    out.write_all(b"}\n")
}

/// Whether the text has at least 16 bytes and nothing that JSON must escape. Checks 16 at a time.
fn is_long_and_plain(text: &[u8]) -> bool {
    let is_plain = |byte: u8| (byte >= 0x20) & (byte != b'"') & (byte != b'\\');
    let all_plain = |bytes: &[u8; 16]| bytes.iter().fold(true, |all, &byte| all & is_plain(byte));
    text.last_chunk().is_some_and(all_plain) && text.as_chunks().0.iter().all(all_plain)
}

pub fn csv_header(columns: &[Column]) -> String {
    let name = |column: &Column| {
        let mut cell = Vec::new();
        csv_text(&column.name, &mut cell).ok();
        String::from_utf8_lossy(&cell).into_owned()
    };
    columns.iter().map(name).collect::<Vec<_>>().join(",") + "\n"
}

pub fn csv_row(cells: &[Cell], out: &mut impl Write) -> io::Result<()> {
    for (index, cell) in cells.iter().enumerate() {
        if index > 0 {
            out.write_all(b",")?;
        }
        match cell {
            Cell::Text(text) => csv_text(text, out)?,
            Cell::Null => {}
            Cell::Number(number) if !number.is_finite() => {}
            number => serde_json::to_writer(&mut *out, number)?,
        }
    }
    out.write_all(b"\n")
}

fn csv_text(text: &str, out: &mut impl Write) -> io::Result<()> {
    // An empty text is quoted to distinguish it from a null. Semicolons and tabs force quotes
    // because some spreadsheets split at them, and the new cell would lack the `'` that disarms a
    // formula.
    let special = |byte| matches!(byte, b',' | b'"' | b'\n' | b'\r' | b';' | b'\t');
    let quoted = text.bytes().fold(text.is_empty(), |found, byte| found | special(byte));
    if quoted {
        out.write_all(b"\"")?;
    }
    if reads_as_formula(text) {
        out.write_all(b"'")?;
    }
    if !quoted {
        return out.write_all(text.as_bytes());
    }
    for piece in text.split_inclusive('"') {
        out.write_all(piece.as_bytes())?;
        if piece.ends_with('"') {
            out.write_all(b"\"")?;
        }
    }
    out.write_all(b"\"")
}

fn reads_as_formula(text: &str) -> bool {
    // Rust parses "-inf" and "+nan" as numbers too, so exclude texts that end in a letter.
    let plain_number = || !text.ends_with(char::is_alphabetic) && text.parse::<f64>().is_ok();
    text.starts_with(['=', '+', '-', '@', '\t', '\r']) && !plain_number()
}
