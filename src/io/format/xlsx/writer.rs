//! Writes a workbook of one sheet, in which each cell keeps the type, value and number format that
//! it was read with. The existing crates cannot write error cells or ISO dates, and round long
//! integers.

use std::io::{self, BufWriter, Write};

use calamine::Data;
use quick_xml::escape::escape;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::cell::Cell;
use crate::io::codec::Sink;

const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?>"#;
const MAIN: &str = "http://schemas.openxmlformats.org/spreadsheetml/2006/main";
const PACKAGE: &str = "http://schemas.openxmlformats.org/package/2006";
const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
const MEDIA: &str = "application/vnd.openxmlformats";
const SHEET: &str = "worksheets/sheet1.xml";
/// The first id for custom number formats. Excel reserves lower ids for its built-in formats.
const FIRST_CUSTOM_FORMAT: usize = 164;

pub struct SheetWriter<'a> {
    pub name: &'a str,
    pub number_formats: &'a [String],
    pub has_1904_epoch: bool,
    /// Whether the sheet's XML could exceed 4 GiB.
    /// Only then is ZIP64 used, as not every program reads it.
    pub is_large: bool,
}

impl SheetWriter<'_> {
    /// Writes the whole workbook to `to`. The callback `rows` must write each row with
    /// [`Self::write_row`].
    pub fn write(
        &self,
        to: Sink,
        rows: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut zip, options) = (ZipWriter::new_stream(to), SimpleFileOptions::default());
        for (path, xml) in self.other_parts() {
            zip.start_file(path, options)?;
            write!(zip, "{DECLARATION}{xml}")?;
        }
        zip.start_file(format!("xl/{SHEET}"), options.large_file(self.is_large))?;
        let mut xml = BufWriter::with_capacity(64 << 10, zip);
        write!(xml, r#"{DECLARATION}<worksheet xmlns="{MAIN}"><sheetData>"#)?;
        rows(&mut xml)?;
        write!(xml, "</sheetData></worksheet>")?;
        xml.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?;
        Ok(())
    }

    /// Writes one row, numbered from 0.
    /// A text is never written as a formula, even if it starts with `=`.
    pub fn write_row(&self, to: &mut dyn Write, row: u32, cells: &[Cell]) -> io::Result<()> {
        let row = u64::from(row) + 1;
        write!(to, r#"<row r="{row}">"#)?;
        for (column, cell) in cells.iter().enumerate() {
            let (kind, value) = match &cell.value {
                Data::Empty => continue,
                Data::Float(_) | Data::Int(_) => {
                    ("n", cell.digits.clone().unwrap_or_else(|| cell.value.to_string()))
                }
                Data::DateTime(time) => ("n", time.as_f64().to_string()),
                Data::DateTimeIso(time) => ("d", time.clone()),
                &Data::Bool(flag) => ("b", u8::from(flag).to_string()),
                Data::Error(error) => ("e", error.to_string()),
                text => ("inlineStr", text.to_string()),
            };
            // Style 0 of the copy is the default style, so the original styles move up by one.
            let style = if cell.style < self.number_formats.len() { cell.style + 1 } else { 0 };
            write!(to, r#"<c r="{}{row}" s="{style}" t="{kind}">"#, column_name(column))?;
            let value = escaped(&value);
            match kind {
                "inlineStr" => write!(to, r#"<is><t xml:space="preserve">{value}</t></is></c>"#)?,
                _ => write!(to, "<v>{value}</v></c>")?,
            }
        }
        write!(to, "</row>")
    }

    fn other_parts(&self) -> [(&'static str, String); 5] {
        let kinds =
            [("workbook.xml", "sheet.main"), (SHEET, "worksheet"), ("styles.xml", "styles")];
        let kinds = kinds.map(|(part, kind)| {
            format!(
                r#"<Override PartName="/xl/{part}" ContentType="{MEDIA}-officedocument.spreadsheetml.{kind}+xml"/>"#
            )
        });
        let types = format!(
            r#"<Types xmlns="{PACKAGE}/content-types"><Default Extension="rels" ContentType="{MEDIA}-package.relationships+xml"/>{}</Types>"#,
            kinds.concat()
        );
        let (name, epoch) = (escape(self.name), u8::from(self.has_1904_epoch));
        let workbook = format!(
            r#"<workbook xmlns="{MAIN}" xmlns:r="{RELATIONS}"><workbookPr date1904="{epoch}"/><sheets><sheet name="{name}" sheetId="1" r:id="worksheet"/></sheets></workbook>"#
        );
        let parts = relations(&[("worksheet", SHEET), ("styles", "styles.xml")]);
        [
            ("[Content_Types].xml", types),
            ("_rels/.rels", relations(&[("officeDocument", "xl/workbook.xml")])),
            ("xl/workbook.xml", workbook),
            ("xl/_rels/workbook.xml.rels", parts),
            ("xl/styles.xml", self.styles()),
        ]
    }

    /// Builds `styles.xml`.
    /// Excel requires a font, two fills and a border even if no cell uses them.
    fn styles(&self) -> String {
        let mut codes = Vec::from_iter(self.number_formats);
        codes.sort();
        codes.dedup();
        let id = |code| FIRST_CUSTOM_FORMAT + codes.partition_point(|&other| other < code);
        let formats = String::from_iter(codes.iter().map(|&code| {
            format!(r#"<numFmt numFmtId="{}" formatCode="{}"/>"#, id(code), escape(code))
        }));
        let styles = String::from_iter(self.number_formats.iter().map(|code| {
            format!(r#"<xf numFmtId="{}" xfId="0" applyNumberFormat="1"/>"#, id(code))
        }));
        format!(
            "<styleSheet xmlns='{MAIN}'><numFmts>{formats}</numFmts>\
             <fonts><font><sz val='11'/><name val='Calibri'/></font></fonts>\
             <fills><fill><patternFill patternType='none'/></fill>\
             <fill><patternFill patternType='gray125'/></fill></fills>\
             <borders><border/></borders><cellStyleXfs><xf numFmtId='0'/></cellStyleXfs>\
             <cellXfs><xf numFmtId='0' xfId='0'/>{styles}</cellXfs>\
             <cellStyles><cellStyle name='Normal' xfId='0' builtinId='0'/></cellStyles>\
             </styleSheet>"
        )
    }
}

/// Builds a `.rels` file from pairs of kind and target. Each relationship's id is its kind.
fn relations(targets: &[(&str, &str)]) -> String {
    let each = String::from_iter(targets.iter().map(|(kind, target)| {
        format!(r#"<Relationship Id="{kind}" Type="{RELATIONS}/{kind}" Target="{target}"/>"#)
    }));
    format!(r#"<Relationships xmlns="{PACKAGE}/relationships">{each}</Relationships>"#)
}

/// The spreadsheet name of a column counted from 0: `A` to `Z`, then `AA` and so on.
fn column_name(column: usize) -> String {
    let mut name = if column < 26 { String::new() } else { column_name(column / 26 - 1) };
    name.push(char::from(b'A' + (column % 26) as u8));
    name
}

/// Escapes a cell's text for XML. A character that XML cannot hold becomes `_xHHHH_`, and so does a
/// `_` that would look like the start of such an escape.
fn escaped(text: &str) -> String {
    let is_escape = |rest: &str| match rest.as_bytes() {
        [b'_', b'x', hex @ ..] => {
            hex.iter().take_while(|byte| byte.is_ascii_hexdigit()).count() == 4
        }
        _ => false,
    };
    let mut xml = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        match character {
            '&' => xml.push_str("&amp;"),
            '<' => xml.push_str("&lt;"),
            '>' => xml.push_str("&gt;"),
            '\r' => xml.push_str("&#13;"),
            '\t' | '\n' => xml.push(character),
            '_' if is_escape(&text[at..]) => xml.push_str("_x005F_"),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => {
                xml.push_str(&format!("_x{:04X}_", u32::from(character)))
            }
            _ => xml.push(character),
        }
    }
    xml
}
