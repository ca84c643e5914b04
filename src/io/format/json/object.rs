//! The members of a JSON object, by name.

use std::borrow::Cow;
use std::ops::Range;

use super::scanner::{Fault, Scanner};
use super::value as json;
use crate::io::record::names::{descents, matching, position_of};
use crate::io::record::value::FieldValue;
use crate::setting::INPUT_FORMAT;
use crate::simd::Simd;
use crate::text::escapes::unescape;

/// Where each name and value lies in the text that was last scanned.
#[derive(Default)]
pub struct Members {
    spans: Vec<(Range<usize>, Range<usize>)>,
}

pub struct Object<'a, 'm> {
    text: &'a str,
    spans: &'m [(Range<usize>, Range<usize>)],
}

impl Members {
    #[inline]
    pub fn scan<'a>(&mut self, text: &'a str, simd: Simd) -> Result<Object<'a, '_>, String> {
        let mut scanner = Scanner::new(text, simd);
        if scanner.peek() != Some(b'{') {
            return Err(format!(
                "the record is not a JSON object; mend it, or check {INPUT_FORMAT}"
            ));
        }
        self.spans.clear();
        let span = |part: &str| {
            let start = part.as_ptr().addr() - text.as_ptr().addr();
            start..start + part.len()
        };
        let mut scan = || -> Result<(), Fault> {
            while scanner.more(self.spans.len(), b'}')? {
                self.spans.push((span(scanner.name()?), span(scanner.value(1)?)));
            }
            scanner.end()
        };
        scan().map_err(json::describe)?;
        Ok(Object { text, spans: &self.spans })
    }
}

impl<'a> Object<'a, '_> {
    pub fn names(
        &self,
    ) -> impl DoubleEndedIterator<Item = Cow<'a, str>> + ExactSizeIterator + Clone {
        self.spans.iter().map(|(name, _)| unescape(&self.text[name.clone()]))
    }

    /// The value under the first of `names` that there is.
    #[inline]
    pub fn field(&self, names: &[String]) -> FieldValue<'a> {
        names.iter().find_map(|name| self.find(name)).unwrap_or(FieldValue::Absent)
    }

    #[inline]
    fn find(&self, name: &str) -> Option<FieldValue<'a>> {
        let text = self.text;
        match self.spans.iter().rfind(|span| &text.as_bytes()[span.0.clone()] == name.as_bytes()) {
            Some((_, value)) => Some(json::value(&text[value.clone()])),
            None => self.search(name),
        }
    }

    fn search(&self, name: &str) -> Option<FieldValue<'a>> {
        let at = |index: usize| json::value(&self.text[self.spans[index].1.clone()]);
        let member = |name| position_of(self.names(), name);
        let inner =
            |(outer, inner)| within(&self.text[self.spans[member(outer)?].1.clone()], inner);
        member(name).map(at).or_else(|| descents(name).find_map(inner)).or_else(|| {
            let values: Vec<_> = matching(self.names(), name).into_iter().map(at).collect();
            (!values.is_empty()).then_some(FieldValue::Many(values))
        })
    }
}

/// A field of an object, or of each object in a list that has it.
fn within<'a>(json: &'a str, name: &str) -> Option<FieldValue<'a>> {
    if !json.starts_with('[') {
        return Members::default().scan(json, Simd::best()).ok()?.find(name);
    }
    let (mut scanner, mut index, mut values) = (Scanner::new(json, Simd::best()), 0, Vec::new());
    while scanner.more(index, b']').ok()? {
        values.extend(within(scanner.value(1).ok()?, name));
        index += 1;
    }
    (!values.is_empty()).then_some(FieldValue::Many(values))
}
