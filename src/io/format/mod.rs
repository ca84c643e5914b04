//! What is particular to each format.

pub mod array;
#[cfg(any(test, fuzzing))]
pub mod checks;
pub mod chunk;
pub mod csv;
pub mod detect;
pub mod file;
pub mod framer;
pub mod json;
pub mod matrix;
pub mod npy;
pub mod object;
pub mod parquet;
mod parser;
mod scanner;
#[cfg(test)]
mod tests;

pub use parser::Parser;

/// The place of `name` among `names`: the last exact match, or else the first in any letter case.
fn position_of<S: AsRef<str>>(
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

/// The ways to read `a.b.c` as a field and a path within it, the longest field first.
fn descents(name: &str) -> impl Iterator<Item = (&str, &str)> {
    name.rmatch_indices('.').map(|(at, _)| (&name[..at], &name[at + 1..]))
}
