//! Parses the text of one JSON object into a record.

use std::io;
use std::ops::Range;

use serde::de::IgnoredAny;

use super::object::Members;
use super::scanner::Scanner;
use super::value::{describe, value};
use crate::io::ReadOptions;
use crate::io::format::chunk::{Chunk, Chunks, Frame, ReadFailure};
use crate::io::format::detect::{LONG_HEAD, significant};
use crate::io::format::edit::{TextField, past_escapes};
use crate::io::format::extent::Extent;
use crate::io::format::file::InputFile;
use crate::io::format::text::TextDecoder;
use crate::io::format::{FileReader, Parser};
use crate::io::options::{Role, WantedField, lacks};
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::simd::Simd;
use crate::text::escapes::escape_at;

pub struct JsonParser {
    pub(super) decoder: TextDecoder,
    /// Whether a record may be a bare string, which is then its text.
    pub(super) takes_strings: bool,
    wanted: Vec<WantedField>,
    members: Members,
    simd: Simd,
}

impl Parser for JsonParser {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        let text = self.decoder.decode(&chunk.bytes[body])?;
        if self.takes_strings && !text.starts_with('{') {
            let mut scanner = Scanner::new(text, self.simd);
            let whole = scanner.value(0).and_then(|json| scanner.end().map(|()| json));
            return builder.of_value(value(whole.map_err(describe)?));
        }
        let object = self.members.scan(text, self.simd)?;
        builder.of_fields(|index| object.field(&self.wanted[index]))
    }
}

impl JsonParser {
    pub fn new(options: &ReadOptions) -> Self {
        let decoder = TextDecoder::new(options.encoding);
        Self {
            decoder,
            takes_strings: false,
            wanted: options.wanted(),
            members: Members::default(),
            simd: Simd::best(),
        }
    }

    /// Returns the function with which `trim` cuts text from a JSON record. The remaining text
    /// keeps its original escapes.
    pub fn into_text_field(mut self) -> TextField<'static> {
        let next_escape = |json: &[u8]| {
            let at = memchr::memchr(b'\\', json)?;
            let (character, length) = escape_at(&json[at..]);
            Some((at, length, character.len_utf8()))
        };
        TextField::InRecord(Box::new(move |record, cuts| {
            self.decoder.splice(record, |json| {
                let field = match self.takes_strings && !json.starts_with('{') {
                    true => value(json.trim()),
                    false => self.members.scan(json, self.simd).ok()?.field(self.wanted.last()?),
                };
                let FieldValue::Escaped(text) = field else { return None };
                past_escapes(json, text.as_ptr().addr() - json.as_ptr().addr(), cuts, next_escape)
            })
        }))
    }

    /// Sets `seen` for each field being read that the record has, and returns the names of all the
    /// record's fields. Returns `None` if the record cannot be parsed.
    pub fn note_fields(
        &mut self,
        chunk: &Chunk,
        frame: &Frame,
        seen: &mut [bool],
    ) -> Option<Vec<String>> {
        let text = self.decoder.decode(&chunk.bytes[frame.body.clone().ok()?]).ok()?;
        let object = self.members.scan(text, self.simd).ok()?;
        for (seen, wanted) in seen.iter_mut().zip(&self.wanted) {
            *seen |= !matches!(object.field(wanted), FieldValue::Absent);
        }
        Some(object.names().map(String::from).collect())
    }

    /// Whether the first record has a field that is compared. Bare strings count only on a pipe,
    /// and only if the file is one whole array of them.
    pub(super) fn starts_with_content(
        mut self,
        reader: &dyn FileReader,
        file: &InputFile,
        options: &ReadOptions,
    ) -> bool {
        let (mut chunk, mut seen) = (Chunk::default(), vec![false; self.wanted.len()]);
        let chunks = reader.chunks(file, &Extent::stream(file), &options.limits);
        if !chunks.is_ok_and(|mut chunks| matches!(chunks.next(&mut chunk), Ok(true))) {
            return false;
        }
        if self.takes_strings {
            return file.blob.is_pipe()
                && file.head(LONG_HEAD, &options.limits).is_ok_and(|head| {
                    serde_json::from_slice::<IgnoredAny>(significant(&head))
                        .map_or_else(|fault| fault.is_eof(), |_| true)
                });
        }
        chunk.frames.first().and_then(|frame| self.note_fields(&chunk, frame, &mut seen));
        self.wanted.iter().zip(seen).any(|(field, is_seen)| is_seen && field.role == Role::Content)
    }

    /// Checks that every required field occurs in some record, and returns a message if one never
    /// does. JSON has no header, so this reads records until all are seen, nearly always in the
    /// first.
    pub(super) fn find_fields(
        mut self,
        chunks: io::Result<Box<dyn Chunks>>,
        options: &ReadOptions,
    ) -> Result<Option<String>, String> {
        let mut chunks = chunks.map_err(|cause| format!("cannot read it: {cause}"))?;
        if self.takes_strings {
            let missing =
                self.wanted.iter().rposition(|field| field.required && field.role != Role::Content);
            return Ok(missing.map(|missing| lacks(&self.wanted, missing, &[])));
        }
        let mut seen: Vec<_> = self.wanted.iter().map(|field| !field.required).collect();
        let (mut chunk, mut present) = (Chunk::default(), None::<Vec<String>>);
        loop {
            match chunks.next(&mut chunk) {
                Ok(true) => {}
                Ok(false) => break,
                Err(ReadFailure(None, reason)) if !options.skip_bad => {
                    return Err(format!("cannot read it: {reason}"));
                }
                // Report nothing here, or `--skip-bad` would skip the file.
                // The full read will fail the run.
                Err(_) => return Ok(None),
            }
            options.control.check().map_err(|error| error.to_string())?;
            for frame in &chunk.frames {
                let names = match self.note_fields(&chunk, frame, &mut seen) {
                    Some(names) if seen.contains(&false) => names,
                    None if options.skip_bad => continue,
                    // All required fields were seen, or this record is malformed and the full read
                    // will report it.
                    _ => return Ok(None),
                };
                let present = present.get_or_insert_default();
                for name in names {
                    if present.len() < 50 && !present.contains(&name) {
                        present.push(name);
                    }
                }
            }
        }
        let missing = seen.iter().rposition(|&seen| !seen);
        Ok(missing.zip(present).map(|(missing, present)| lacks(&self.wanted, missing, &present)))
    }
}
