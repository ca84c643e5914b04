//! JSON in any layout that holds records: lines, an array, a sequence of objects, or an object
//! around an array. The layout is detected from the content, whatever the file's extension.

mod array;
pub(super) mod elements;
pub(super) mod object;
pub(super) mod outline;
mod parser;
pub(super) mod scanner;
mod shape;
mod value;

use std::io;
use std::sync::Arc;

use array::JsonArray;
pub use object::member_of_each;
pub use parser::JsonParser;
use shape::{JsonShape, shapes_of};
pub use value::elements;

use super::chunk::Chunks;
use super::detect::significant;
use super::edit::TextField;
use super::extent::Extent;
use super::file::InputFile;
use super::{FileReader, Format, Numbering, Opened, Parser, lines};
use crate::io::{ReadOptions, RecordLimits};

pub struct JsonLines;
pub struct Json;

impl Format for JsonLines {
    fn names(&self) -> &'static [&'static str] {
        &["jsonl", "ndjson"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["jsonl", "ndjson", "jsonlines"]
    }

    fn fits(&self, file: &InputFile, head: &[u8], options: &ReadOptions) -> bool {
        let has_content = |shape: &JsonShape| {
            reader_of(shape, file, options)
                .is_ok_and(|(reader, parser)| parser.starts_with_content(&*reader, file, options))
        };
        could_start_records(head)
            && shapes_of(file, options).is_ok_and(|shapes| shapes.iter().any(has_content))
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let (reader, parser) =
            reader_of(&likeliest(shapes_of(file, options)?, file, options)?, file, options)?;
        let chunks = reader.chunks(file, &Extent::stream(file), &options.limits);
        Ok(Opened { fault: parser.find_fields(chunks, options)?, reader, stops_run: false })
    }
}

/// Whether `head` starts like a JSON object, or like an array of objects or of strings.
pub fn could_start_records(head: &[u8]) -> bool {
    let Some((first, rest)) = significant(head).split_first() else { return false };
    matches!(
        (first, rest.trim_ascii_start().first()),
        (b'{', Some(b'"')) | (b'[', Some(b'{' | b'"'))
    )
}

/// Chooses among a file's possible layouts. An object with several lists is read as the one list
/// whose records have the compared field. It is an error if two lists do.
fn likeliest(
    mut shapes: Vec<JsonShape>,
    file: &InputFile,
    options: &ReadOptions,
) -> Result<JsonShape, String> {
    let otherwise = shapes.pop().unwrap_or(JsonShape::Lines);
    if shapes.len() > 1 {
        shapes.retain(|shape| {
            reader_of(shape, file, options)
                .is_ok_and(|(reader, parser)| parser.starts_with_content(&*reader, file, options))
        });
    }
    if let [JsonShape::Wrapped(one), JsonShape::Wrapped(other), ..] = &shapes[..] {
        let (one, other) = (&one.name, &other.name);
        return Err(format!(
            "it has records in both {one:?} and {other:?}; \
             save the list that you mean as a file of its own"
        ));
    }
    Ok(shapes.pop().unwrap_or(otherwise))
}

fn reader_of(
    shape: &JsonShape,
    file: &InputFile,
    options: &ReadOptions,
) -> Result<(Arc<dyn FileReader>, JsonParser), String> {
    if let JsonShape::Lines = shape {
        return Ok((Arc::new(JsonLines), JsonParser::new(options)));
    }
    let array = JsonArray::open(shape.clone(), file, options)?;
    let parser = array.json_parser(options);
    Ok((Arc::new(array), parser))
}

impl Format for Json {
    fn names(&self) -> &'static [&'static str] {
        &["json"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["json"]
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        JsonLines.open(file, options)
    }
}

impl FileReader for JsonLines {
    fn chunks(
        &self,
        file: &InputFile,
        extent: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        lines::chunks(file, extent, limits, true)
    }

    fn parser<'a>(&'a self, options: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(JsonParser::new(options))
    }

    fn text_field<'a>(&'a self, options: &'a ReadOptions) -> Result<TextField<'a>, String> {
        Ok(JsonParser::new(options).into_text_field())
    }

    fn extension(&self) -> &'static str {
        "jsonl"
    }

    fn extents(&self, file: &InputFile, target: u64) -> Vec<Extent> {
        lines::extents(file, target)
    }

    fn numbering(&self) -> Numbering {
        Numbering::LinesByExtent
    }
}
