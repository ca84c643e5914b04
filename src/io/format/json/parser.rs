//! From the text of one JSON object to its record.

use std::io;
use std::ops::Range;

use super::object::Members;
use crate::io::ReadOptions;
use crate::io::format::Parser;
use crate::io::format::chunk::{Chunk, Chunks, Frame, ReadFailure};
use crate::io::format::text::TextDecoder;
use crate::io::options::{WantedField, lacks};
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::simd::Simd;

pub struct JsonParser {
    pub(super) decoder: TextDecoder,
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
        let object = self.members.scan(self.decoder.decode(&chunk.bytes[body])?, self.simd)?;
        builder.of_fields(|index| object.field(&self.wanted[index].names))
    }
}

impl JsonParser {
    pub fn new(options: &ReadOptions) -> Self {
        let decoder = TextDecoder::new(options.encoding);
        Self { decoder, wanted: options.wanted(), members: Members::default(), simd: Simd::best() }
    }

    /// Marks the wanted fields that a record has as `seen`, and gives the names of all that it has.
    /// Gives nothing for a record that cannot be parsed.
    pub fn note_fields(
        &mut self,
        chunk: &Chunk,
        frame: &Frame,
        seen: &mut [bool],
    ) -> Option<Vec<String>> {
        let text = self.decoder.decode(&chunk.bytes[frame.body.clone().ok()?]).ok()?;
        let object = self.members.scan(text, self.simd).ok()?;
        for (seen, wanted) in seen.iter_mut().zip(&self.wanted) {
            *seen |= !matches!(object.field(&wanted.names), FieldValue::Absent);
        }
        Some(object.names().map(String::from).collect())
    }

    /// JSON has no header, so this reads records until each required field has been seen, which is
    /// nearly always at the first. It gives the file's fault if one never is.
    pub(super) fn find_fields(
        mut self,
        chunks: io::Result<Box<dyn Chunks>>,
        options: &ReadOptions,
    ) -> Result<Option<String>, String> {
        let mut chunks = chunks.map_err(|cause| format!("cannot read it: {cause}"))?;
        let mut seen: Vec<_> = self.wanted.iter().map(|field| !field.required).collect();
        let (mut chunk, mut present) = (Chunk::default(), None::<Vec<String>>);
        loop {
            match chunks.next(&mut chunk) {
                Ok(true) => {}
                Ok(false) => break,
                Err(ReadFailure(None, reason)) if !options.skip_bad => {
                    return Err(format!("cannot read it: {reason}"));
                }
                // This must fail the run, as it will when the file is read, and not skip the file.
                Err(_) => return Ok(None),
            }
            options.control.check().map_err(|error| error.to_string())?;
            for frame in &chunk.frames {
                let names = match self.note_fields(&chunk, frame, &mut seen) {
                    Some(names) if seen.contains(&false) => names,
                    None if options.skip_bad => continue,
                    // Either all is well, or this record's own fault is the one to tell.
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
