//! From a frame of any format to its record.

use encoding_rs::Encoding;

use super::csv::Cells;
use super::object::Members;
use super::parquet::columns;
use crate::humanize::counted;
use crate::io::format::chunk::{Chunk, Frame};
use crate::io::format::file::{InputFile, Kind};
use crate::io::options::{CONTENT, ID, RANK, WantedField};
use crate::io::record::value::FieldValue;
use crate::io::record::{RecordBuilder, anonymous};
use crate::io::{ReadOptions, Record};
use crate::simd::Simd;

pub struct Parser<'a> {
    source: &'a InputFile,
    options: &'a ReadOptions,
    wanted: Vec<WantedField>,
    builder: RecordBuilder,
    members: Members,
    cells: Option<Cells>,
    decoded: String,
    simd: Simd,
}

impl<'s> Parser<'s> {
    pub(in crate::io) fn new(source: &'s InputFile, options: &'s ReadOptions) -> Self {
        let (builder, members, decoded) = Default::default();
        Self {
            source,
            options,
            wanted: options.wanted(),
            builder,
            members,
            cells: None,
            decoded,
            simd: Simd::best(),
        }
    }

    #[inline]
    pub(in crate::io) fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        frame: &Frame,
    ) -> Result<Record<'a>, String> {
        let body = frame.body.clone().map_err(String::from)?;
        let Self { source, options, wanted, builder, decoded, .. } = self;
        if let Some(fault) = &source.fault {
            return Err(fault.clone());
        }
        let bytes = || &chunk.bytes[body.clone()];
        match &source.kind {
            Kind::JsonLines | Kind::JsonArray { .. } => {
                let object =
                    self.members.scan(decode(bytes(), options.encoding, decoded)?, self.simd)?;
                build(builder, options, wanted.len(), |index| object.field(&wanted[index].names))
            }
            Kind::Csv(dialect) => {
                let cells = self.cells.get_or_insert_with(|| dialect.cells());
                let (found, named) = (
                    cells.split(decode(bytes(), options.encoding, decoded)?.as_bytes()),
                    dialect.names.len(),
                );
                if found != named {
                    return Err(format!(
                        "the row has {} and the header {named}; mend its quotes or remove it",
                        counted(found as u64, "cell")
                    ));
                }
                let cell = |column| {
                    FieldValue::Cell(str::from_utf8(cells.get(column)).unwrap_or_default())
                };
                build(builder, options, wanted.len(), |index| {
                    dialect.columns[index].map_or(FieldValue::Absent, cell)
                })
            }
            Kind::Parquet(table) => {
                let Some(batch) = &chunk.batch else {
                    // The text alone was read, from its place.
                    let text = FieldValue::Text(decode(bytes(), None, decoded)?);
                    return builder.build(
                        options,
                        (FieldValue::Absent, FieldValue::Absent),
                        &[text],
                    );
                };
                build(builder, options, wanted.len(), |index| {
                    columns::field(batch, &table.paths[index], body.start)
                })
            }
            Kind::Lines | Kind::Document | Kind::Unreadable => {
                let text =
                    decode(bytes(), options.encoding, decoded)?.trim_start_matches('\u{feff}');
                builder.build(
                    options,
                    (FieldValue::Absent, FieldValue::Absent),
                    &[FieldValue::Cell(text.trim_end_matches(['\r', '\n']))],
                )
            }
            Kind::Matrix(matrix) => {
                anonymous(matrix.row(bytes(), options.shape, &mut builder.parts)?, options)
            }
            Kind::Held(values) => anonymous(values[body.start].content(), options),
        }
    }

    /// Notes which of the wanted fields a JSON record has, and gives the names of all that it has.
    pub(in crate::io) fn survey(
        &mut self,
        chunk: &Chunk,
        frame: &Frame,
        seen: &mut [bool],
    ) -> Option<Vec<String>> {
        let text = decode(
            &chunk.bytes[frame.body.clone().ok()?],
            self.options.encoding,
            &mut self.decoded,
        );
        let object = self.members.scan(text.ok()?, self.simd).ok()?;
        for (seen, wanted) in seen.iter_mut().zip(&self.wanted) {
            *seen |= !matches!(object.field(&wanted.names), FieldValue::Absent);
        }
        Some(object.names().map(String::from).collect())
    }
}

#[inline]
fn build<'a>(
    builder: &'a mut RecordBuilder,
    options: &ReadOptions,
    count: usize,
    field: impl Fn(usize) -> FieldValue<'a>,
) -> Result<Record<'a>, String> {
    let labels = (field(ID), field(RANK));
    match count - CONTENT {
        1 => builder.build(options, labels, &[field(CONTENT)]),
        _ => builder.build(options, labels, &(CONTENT..count).map(field).collect::<Vec<_>>()),
    }
}

#[inline]
fn decode<'a>(
    bytes: &'a [u8],
    encoding: Option<&'static Encoding>,
    decoded: &'a mut String,
) -> Result<&'a str, String> {
    let at = match simdutf8::compat::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(fault) => fault.valid_up_to() + 1,
    };
    let Some(encoding) = encoding else {
        return Err(format!(
            "byte {at} is not UTF-8; name the text's encoding, as in --encoding windows-1252"
        ));
    };
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    *decoded = text
        .ok_or_else(|| {
            format!("the text is neither UTF-8 nor {}; check --encoding", encoding.name())
        })?
        .into();
    Ok(decoded)
}
