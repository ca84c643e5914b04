//! The members of a JSON object, by name.

use std::borrow::Cow;
use std::ops::Range;

use super::scanner::{Fault, Scanner};
use super::value as json;
use crate::io::options::WantedField;
use crate::io::record::names::{Filter, descents, first_filled, is_chosen, matching, position_of};
use crate::io::record::value::FieldValue;
use crate::setting::INPUT_FORMAT;
use crate::simd::Simd;
use crate::text::escapes::unescape;

/// The byte ranges of each member's name and value in the JSON object that was last scanned.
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

    #[inline]
    pub fn field(&self, wanted: &WantedField) -> FieldValue<'a> {
        match &wanted.names[..] {
            // The usual case, and measurably quicker without the iterator.
            [name] => self.find(name).unwrap_or(FieldValue::Absent),
            _ => first_filled(wanted.found(|name| self.find(name))),
        }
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
        let json = |name| Some(&self.text[self.spans[member(name)?].1.clone()]);
        let inner = |(outer, inner)| match json(outer) {
            Some(json) => within(json, inner, false),
            None => Filter::of(outer).and_then(|(list, filter)| chosen(json(list)?, filter, inner)),
        };
        member(name).map(at).or_else(|| descents(name).find_map(inner)).or_else(|| {
            let values: Vec<_> = matching(self.names(), name).into_iter().map(at).collect();
            (!values.is_empty()).then_some(FieldValue::Many(values))
        })
    }
}

/// The elements of a JSON list that has been validated. Any other value yields just itself.
fn each(json: &str) -> impl Iterator<Item = &str> {
    let (mut scanner, is_list) = (Scanner::new(json, Simd::best()), json.starts_with('['));
    (0..).map_while(move |index| match is_list {
        true => scanner.more(index, b']').ok()?.then(|| scanner.value(1).ok())?,
        false => (index == 0).then_some(json),
    })
}

/// The field `name` of a JSON object. For a list, that field of every element that has it.
fn within<'a>(json: &'a str, name: &str, is_element: bool) -> Option<FieldValue<'a>> {
    if json.starts_with('[') {
        let values = Vec::from_iter(each(json).filter_map(|element| within(element, name, true)));
        return (!values.is_empty()).then_some(FieldValue::Many(values));
    }
    let mut members = Members::default();
    let object = members.scan(json.starts_with('{').then_some(json)?, Simd::best()).ok()?;
    // A chat message's `content` is either a list of parts with a `text` each, or a plain string.
    // So `content.text` also matches the plain string.
    let bare_text = || {
        let outer = name.strip_suffix(".text").filter(|_| is_element)?;
        object.find(outer).filter(|value| matches!(value, FieldValue::Escaped(_)))
    };
    object.find(name).or_else(bare_text)
}

/// The field `name` of each element of `list` that passes `filter`, which may be none. Returns
/// `None` if no element has the filter's key, or none has the field.
fn chosen<'a>(list: &'a str, filter: Filter, name: &str) -> Option<FieldValue<'a>> {
    let (mut values, mut has_key, mut has_field) = (Vec::new(), false, false);
    for element in each(list) {
        let (key, value) = (within(element, filter.key, false), within(element, name, true));
        (has_key, has_field) = (has_key || key.is_some(), has_field || value.is_some());
        values.extend(value.filter(|_| is_chosen(key.unwrap_or(FieldValue::Null), filter.value)));
    }
    (has_key && has_field).then_some(FieldValue::Many(values))
}

/// The field `name` of each object in a JSON list, or `None` if no object has it.
pub fn member_of_each<'a>(list: &'a str, name: &str) -> Option<FieldValue<'a>> {
    list[1..].trim_start().starts_with('{').then(|| within(list, name, false))?
}
