//! Finds the exact digits of long integers in a sheet's XML, because the calamine crate returns
//! every number as an `f64`.

use std::io::{self, BufRead, BufReader, Read, Seek};

use quick_xml::events::Event;
use quick_xml::{Reader, XmlVersion};
use zip::ZipArchive;

/// From this magnitude up, an `f64` cannot hold every integer.
pub const FIRST_INEXACT: f64 = (1u64 << 53) as f64;

/// A second reader of a sheet's XML, beside the calamine crate's. It advances only when asked for a
/// cell's exact digits.
pub struct Digits<'a> {
    xml: Reader<Box<dyn BufRead + 'a>>,
    cells_seen: u64,
}

impl<'a> Digits<'a> {
    /// Opens the XML of `sheet`.
    /// Returns `None` if the files in the workbook's zip have unusual names.
    pub fn open(zip: &'a mut ZipArchive<impl Read + Seek>, sheet: &str) -> Option<Self> {
        let id = attribute(zip.by_name("xl/workbook.xml").ok()?, ("name", sheet), "id")?;
        let relations = zip.by_name("xl/_rels/workbook.xml.rels").ok()?;
        let target = attribute(relations, ("Id", &id), "Target")?;
        let path = target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), String::from);
        let part: Box<dyn BufRead> = Box::new(BufReader::new(zip.by_name(&path).ok()?));
        let mut xml = Reader::from_reader(part);
        xml.config_mut().expand_empty_elements = true;
        Some(Self { xml, cells_seen: 0 })
    }

    /// The value of the sheet's `nth` cell, from 1, if it is written as an integer. Cells must be
    /// asked for in order, and must have a value.
    pub fn of_cell(&mut self, nth: u64) -> io::Result<Option<String>> {
        let (mut buffer, mut is_in_value) = (Vec::new(), false);
        loop {
            buffer.clear();
            match self.xml.read_event_into(&mut buffer).map_err(io::Error::other)? {
                Event::Start(tag) => {
                    self.cells_seen += u64::from(tag.local_name().as_ref() == "c");
                    is_in_value = tag.local_name().as_ref() == "v";
                }
                Event::Text(text) if is_in_value && self.cells_seen == nth => {
                    let number = text.xml10_content().trim().to_owned();
                    let is_integer =
                        number.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit());
                    return Ok(is_integer.then_some(number));
                }
                Event::Eof => return Ok(None),
                _ => {}
            }
        }
    }
}

/// The attribute `wanted` of the first element whose attribute `key` has that `value`.
fn attribute(part: impl Read, (key, value): (&str, &str), wanted: &str) -> Option<String> {
    let (mut xml, mut buffer) = (Reader::from_reader(BufReader::new(part)), Vec::new());
    loop {
        buffer.clear();
        let tag = match xml.read_event_into(&mut buffer).ok()? {
            Event::Start(tag) | Event::Empty(tag) => tag,
            Event::Eof => return None,
            _ => continue,
        };
        let get = |name: &str| {
            let mut attributes = tag.attributes().flatten();
            let found = attributes.find(|found| found.key.local_name().as_ref() == name)?;
            found.normalized_value(XmlVersion::Implicit1_0).ok().map(String::from)
        };
        if get(key).as_deref() == Some(value) {
            return get(wanted);
        }
    }
}
