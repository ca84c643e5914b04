//! How the name that a user gives finds a field among those of a record.

use super::canonical::canonical;
use super::labels::spell;
use super::value::FieldValue;

/// The index of `name` in `names`: the last exact match, or else the first match ignoring case.
pub fn position_of<S: AsRef<str>>(
    names: impl DoubleEndedIterator<Item = S> + ExactSizeIterator + Clone,
    name: &str,
) -> Option<usize> {
    let lower = |text: &str| text.to_lowercase();
    let alike = |other: &str| match other.is_ascii() && name.is_ascii() {
        true => other.eq_ignore_ascii_case(name),
        false => lower(other) == lower(name),
    };
    let exact = names.clone().rposition(|other| other.as_ref() == name);
    exact.or_else(|| names.into_iter().position(|other| alike(other.as_ref())))
}

/// The indexes of the names that match a `*` pattern. Case is ignored if none match otherwise.
pub fn matching<S: AsRef<str>>(
    names: impl Iterator<Item = S> + Clone,
    pattern: &str,
) -> Vec<usize> {
    if !pattern.contains('*') {
        return Vec::new();
    }
    let places = |is_match: &dyn Fn(&str) -> bool| -> Vec<_> {
        names
            .clone()
            .enumerate()
            .filter(|(_, name)| is_match(name.as_ref()))
            .map(|(at, _)| at)
            .collect()
    };
    match places(&|name| matches(pattern, name)) {
        none if none.is_empty() => {
            places(&|name| matches(&pattern.to_lowercase(), &name.to_lowercase()))
        }
        exact => exact,
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let (first, last) = (parts.next().unwrap_or_default(), parts.next_back().unwrap_or_default());
    let between = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    between
        .and_then(|rest| parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)))
        .is_some()
}

/// The byte offsets of the character `sign` in `name`, except between square brackets.
fn outside_brackets(name: &str, sign: char) -> Vec<usize> {
    let mut is_inside = false;
    let is_outside = |&(at, found): &(usize, &str)| {
        match found {
            "[" => is_inside = name[at..].contains(']'),
            "]" => is_inside = false,
            _ => return !is_inside,
        }
        false
    };
    name.match_indices([sign, '[', ']']).filter(is_outside).map(|(at, _)| at).collect()
}

/// The ways to read `a.b.c` as a field and a path within it, the longest field first.
pub fn descents(name: &str) -> impl Iterator<Item = (&str, &str)> {
    let dots = if name.contains('.') { outside_brackets(name, '.') } else { Vec::new() };
    dots.into_iter().rev().map(|at| (&name[..at], &name[at + 1..]))
}

/// Returns the field names to try for `a|b`: the literal name `a|b`, then `a`, then `b`.
pub fn alternatives(name: &str) -> Vec<String> {
    let (mut names, bars) = (vec![name.to_owned()], outside_brackets(name, '|'));
    let starts = [0].into_iter().chain(bars.iter().map(|bar| bar + 1));
    let parts = starts.zip(bars.iter().copied().chain([name.len()]));
    let parts = parts.map(|(start, end)| name[start..end].trim()).filter(|part| !part.is_empty());
    names.extend(parts.filter(|_| !bars.is_empty()).map(String::from));
    names
}

/// Given the values of a field's alternative names (`a|b`), returns the first that is not blank, or
/// else the first. Blanks are skipped because a table has every column in every row.
#[inline]
pub fn first_filled<'a>(mut values: impl Iterator<Item = FieldValue<'a>>) -> FieldValue<'a> {
    let first = values.next().unwrap_or(FieldValue::Absent);
    if values.size_hint().1 == Some(0) || !first.is_blank() {
        return first;
    }
    values.find(|value| !value.is_blank()).unwrap_or(first)
}

/// Chooses the elements of a list, as in `messages[role=user]`.
#[derive(Clone, Copy)]
pub struct Filter<'a> {
    /// The field that is tested in each element of the list: `role` in `messages[role=user]`.
    pub key: &'a str,
    pub value: &'a str,
}

impl<'a> Filter<'a> {
    /// Parses `list[key=value]` into the list's name and the filter.
    pub fn of(step: &'a str) -> Option<(&'a str, Self)> {
        let (list, condition) = step.strip_suffix(']')?.split_once('[')?;
        let (key, value) = condition.split_once('=').filter(|_| !condition.contains(']'))?;
        let value = value.trim();
        let unquoted = |quote| value.strip_prefix(quote)?.strip_suffix(quote);
        let value = unquoted('"').or(unquoted('\'')).unwrap_or(value);
        Some((list, Self { key: key.trim(), value }))
    }
}

/// Whether `found` equals the value in a filter such as `[role=user]`. Numbers, booleans and times
/// are equal in any spelling, as for `--group`.
pub fn is_chosen(found: FieldValue, wanted: &str) -> bool {
    let spelt = || spell(found.clone()).is_ok_and(|text| text.unwrap_or_default() == wanted);
    spelt()
        || canonical(&FieldValue::Cell(wanted)).is_some_and(|one| canonical(&found) == Some(one))
}

/// Whether a field name contains a filter, as `messages[role=user].content` does.
pub fn has_filter(name: &str) -> bool {
    descents(name).any(|(outer, _)| Filter::of(outer).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_hide_dots_and_bars() {
        let name = "m[a.b=c|d].e | f";
        assert_eq!(alternatives(name), [name, "m[a.b=c|d].e", "f"]);
        assert_eq!(
            Vec::from_iter(descents("x.m[a.b=c].e")),
            [("x.m[a.b=c]", "e"), ("x", "m[a.b=c].e")]
        );
        assert_eq!(Vec::from_iter(descents("size [cm.max")), [("size [cm", "max")]);
        assert_eq!(alternatives("text"), ["text"]);
    }
}
