//! Values from JSON that the scanner has checked.

use super::scanner::{Fault, Scanner};
use crate::io::record::value::{FieldValue, List};
use crate::simd::Simd;

/// Converts `json`, which must be one valid JSON value with no white space around it.
#[inline]
pub fn value(json: &str) -> FieldValue<'_> {
    match json.as_bytes() {
        [b'"', .., _] => FieldValue::Escaped(&json[1..json.len() - 1]),
        [b'[', ..] => FieldValue::List(List::Json(json)),
        [b'{', ..] => FieldValue::Other("an object"),
        b"null" => FieldValue::Null,
        b"true" | b"false" => FieldValue::Bool(json == "true"),
        b"NaN" => FieldValue::Float(f64::NAN),
        b"Infinity" => FieldValue::Float(f64::INFINITY),
        b"-Infinity" => FieldValue::Float(f64::NEG_INFINITY),
        _ => FieldValue::Digits(json),
    }
}

pub fn elements<'a>(
    list: &'a str,
    mut each: impl FnMut(FieldValue<'a>) -> Result<(), String>,
) -> Result<(), String> {
    let (mut scanner, mut index) = (Scanner::new(list, Simd::best()), 0);
    while scanner.more(index, b']').map_err(describe)? {
        each(value(scanner.value(1).map_err(describe)?))?;
        index += 1;
    }
    Ok(())
}

pub(super) fn describe(Fault(at, what): Fault) -> String {
    format!("not valid JSON at byte {}: {what}; mend or remove the record", at + 1)
}
