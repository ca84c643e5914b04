//! How the name that a user gives finds a field among those of a record.

/// The place of `name` among `names`: the last exact match, or else the first in any letter case.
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

/// The places of the names that a pattern with `*` matches: exactly, or else in any letter case.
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

/// The ways to read `a.b.c` as a field and a path within it, the longest field first.
pub fn descents(name: &str) -> impl Iterator<Item = (&str, &str)> {
    name.rmatch_indices('.').map(|(at, _)| (&name[..at], &name[at + 1..]))
}
