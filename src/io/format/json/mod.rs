//! JSON Lines, and a JSON array of records. Either name may hold either form, since people use
//! `.json` for both: the first character decides.

mod array;
pub(super) mod elements;
pub(super) mod object;
mod parser;
pub(super) mod scanner;
mod value;

use std::io::{self};

use array::JsonArray;
pub use parser::JsonParser;
pub use value::{elements, is_list};

use super::chunk::Chunks;
use super::detect::first_sign;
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

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        if first_sign(&file.head(4 << 10, &options.limits)?) == Some(b'[') {
            return JsonArray::open(file, options);
        }
        let chunks = lines::chunks(file, &Extent::stream(file), &options.limits, true);
        Ok(Opened::new(Self, JsonParser::new(options).find_fields(chunks, options)?))
    }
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
