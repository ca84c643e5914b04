//! Vectors that were printed into a string, as a CSV export leaves them.

use super::value::FieldValue;

/// What stands between the brackets of `[1, 2]`, NumPy's `[1 2]`, `(1, 2)` or Postgres's `{1,2}`.
pub fn between_brackets(text: &str) -> Option<&str> {
    let text = text.trim();
    let inside = |(open, close): (char, char)| text.strip_prefix(open)?.strip_suffix(close);
    [('[', ']'), ('(', ')'), ('{', '}')].into_iter().find_map(inside)
}

pub fn each_element(
    inside: &str,
    mut each: impl FnMut(FieldValue) -> Result<(), String>,
) -> Result<(), String> {
    if inside.contains("...") || inside.contains('…') {
        return Err(
            "the vector was printed with ... in place of some numbers, so those are lost; \
                    export it again as a list, as by .tolist()"
                .into(),
        );
    }
    let inside = inside.trim().trim_end_matches(',');
    for part in inside.split(',').filter(|_| !inside.is_empty()) {
        if part.trim().is_empty() {
            each(FieldValue::Null)?;
        }
        part.split_ascii_whitespace().try_for_each(|word| each(element(word)))?;
    }
    Ok(())
}

fn element(word: &str) -> FieldValue<'_> {
    // A list of NumPy's numbers prints each as `np.float32(0.5)`.
    let wrapped =
        word.strip_prefix("np.").and_then(|rest| rest.split_once('(')?.1.strip_suffix(')'));
    match wrapped.unwrap_or(word) {
        "true" | "True" | "np.True_" => FieldValue::Bool(true),
        "false" | "False" | "np.False_" => FieldValue::Bool(false),
        "null" | "None" | "NULL" => FieldValue::Null,
        other => FieldValue::Cell(other),
    }
}
