//! Works out a table's dialect from its first rows: its delimiter, its quoting and its header.

use encoding_rs::Encoding;

use super::syntax::Syntax;
use crate::io::ReadOptions;
use crate::io::format::framer::{BOM, Cutter, count_lines};
use crate::io::format::table::{Header, MAX_TITLE, Row};
use crate::io::options::WantedField;
use crate::setting::{DELIMITER, QUOTE, Setting};

/// The CSV settings that the user gave. Those left unset are detected from the file.
#[derive(Clone, Copy, Default)]
pub struct Given {
    pub delimiter: Option<u8>,
    /// The quote character. `None` means detect it, and `Some(None)` means no quoting.
    pub quote: Option<Option<u8>>,
    pub no_header: bool,
    pub encoding: Option<&'static Encoding>,
}

impl Given {
    pub fn of(options: &ReadOptions) -> Result<Self, String> {
        let character = |setting: Setting, text: &str| match text.as_bytes() {
            b"\\t" | b"tab" => Ok(b'\t'),
            &[byte] if !b"\r\n".contains(&byte) => Ok(byte),
            _ => Err(format!("{setting} must be one ASCII character, or \\t for a tab")),
        };
        let quote = |text: &str| (!text.is_empty()).then(|| character(QUOTE, text)).transpose();
        let delimiter =
            options.delimiter.as_deref().map(|text| character(DELIMITER, text)).transpose()?;
        let quote = options.quote.as_deref().map(quote).transpose()?;
        if delimiter.is_some() && delimiter == quote.unwrap_or(Some(b'"')) {
            return Err(format!("{DELIMITER} and {QUOTE} must differ"));
        }
        Ok(Self { delimiter, quote, no_header: options.no_header, encoding: options.encoding })
    }
}

#[derive(Clone, Debug)]
pub struct Dialect {
    pub syntax: Syntax,
    pub header: Header,
    /// How many bytes, and lines, come before the first record.
    pub header_bytes: u64,
    pub header_lines: u64,
    /// Whether the user set the quoting, so that it was not guessed.
    pub is_quoting_given: bool,
    /// For each column, whether all its texts are quoted, so that a bare `NA` is a missing value.
    pub quoted: Vec<bool>,
}

impl Dialect {
    /// Detects the dialect from `head`, the file's first bytes, or returns `None` if they hold no
    /// row. `usual` is the delimiter that the file's name suggests.
    pub fn detect(head: &[u8], wanted: &[WantedField], given: Given, usual: u8) -> Option<Self> {
        let delimiters =
            given.delimiter.map_or(vec![usual, b'\t', b',', b';', b'|'], |one| vec![one]);
        let read_with = |delimiter| {
            let syntax =
                Syntax { delimiter, quote: given.quote.unwrap_or(Some(b'"')), has_escapes: false };
            let first = Self::with(syntax, head, wanted, given)?;
            let syntax = quoting_of(syntax, &head[first.header_bytes as usize..], given);
            // If the records' quoting reads the header worse, keep the header as it was first read.
            let second = Self::with(syntax, head, wanted, given)
                .filter(|second| second.header.merit() >= first.header.merit());
            second.or(Some(Self { syntax, ..first }))
        };
        // Without a header, ignore the column count, because commas in prose would outnumber the
        // tabs. `max_by_key` takes the last of equals, so `rev` makes the earliest delimiter win a
        // tie.
        let width = |dialect: &Self| if given.no_header { 0 } else { dialect.header.names.len() };
        delimiters
            .into_iter()
            .rev()
            .filter_map(read_with)
            .max_by_key(|dialect| (dialect.header.merit(), width(dialect)))
    }

    fn with(syntax: Syntax, head: &[u8], wanted: &[WantedField], given: Given) -> Option<Self> {
        let start = if head.starts_with(BOM) { BOM.len() } else { 0 };
        let (ends, mut rows) = first_rows(syntax, &head[start..], given.encoding);
        if !given.no_header {
            let starts_quoted = |row: usize| {
                let before = row.checked_sub(1).map_or(0, |last| ends[last]);
                head[start + before..].trim_ascii_start().first() == syntax.quote.as_ref()
            };
            fit_header(&mut rows, starts_quoted);
        }
        let header = Header::find(&rows, wanted, given.no_header)?;
        let end = start + header.rows.checked_sub(1).map_or(0, |last| ends[last]);
        let (header_bytes, header_lines) = (end as u64, count_lines(&head[..end]));
        Some(Self {
            syntax,
            header,
            header_bytes,
            header_lines,
            is_quoting_given: given.quote.is_some(),
            quoted: Vec::new(),
        })
    }
}

/// Adds or removes an empty header cell, so that the header is as wide as the rows after it, if a
/// trailing delimiter or R's row names explain the difference.
fn fit_header(rows: &mut [Row], starts_quoted: impl Fn(usize) -> bool) {
    let width = rows.last().map_or(0, Vec::len);
    let Some(at) = rows.iter().rposition(|row| row.len() != width) else { return };
    let ends_empty = |row: &Row| row.last().is_some_and(String::is_empty);
    let is_short = width > 2 && rows[at].len() + 1 == width;
    if is_short && rows[at + 1..].iter().all(ends_empty) {
        // Every data row ends with a delimiter, and the header does not.
        rows[at].push(String::new());
    } else if is_short && at == 0 && (0..rows.len()).all(starts_quoted) {
        // R's `write.table` starts each row with a row name, and gives that column no header cell.
        rows[at].insert(0, String::new());
    } else if width > 1 && at == 0 && rows[at].len() == width + 1 && ends_empty(&rows[at]) {
        rows[at].pop();
    }
}

/// Chooses the quoting that `records` follow: standard if possible, or else with backslash escapes.
/// If neither fits, tab-separated text is read as unquoted, unless the user named a quote.
fn quoting_of(standard: Syntax, records: &[u8], given: Given) -> Syntax {
    let escaped = Syntax { has_escapes: true, ..standard };
    match standard.delimiter {
        _ if standard.is_well_quoted(records) => standard,
        _ if escaped.is_well_quoted(records) => escaped,
        b'\t' if given.quote.is_none() => Syntax { quote: None, ..standard },
        _ => standard,
    }
}

/// Returns the end offsets and the cells of the first rows of `text`, skipping blank lines.
fn first_rows(
    syntax: Syntax,
    text: &[u8],
    encoding: Option<&'static Encoding>,
) -> (Vec<usize>, Vec<Row>) {
    let decode = |bytes: &[u8]| match (str::from_utf8(bytes), encoding) {
        (Err(_), Some(encoding)) => encoding.decode_without_bom_handling(bytes).0.into(),
        _ => String::from_utf8_lossy(bytes).into(),
    };
    let (mut cutter, mut cells) = (syntax.cutter(), syntax.cells());
    let (mut ends, mut rows, mut start) = (Vec::new(), Vec::new(), 0);
    while start < text.len() && rows.len() <= MAX_TITLE {
        let end = match cutter.cut(&text[start..]) {
            Some(length) => start + length,
            // The row may be cut off, and its cells would mislead.
            None if rows.len() > 1 && text.len() >= 4 << 10 => break,
            None => text.len(),
        };
        if cutter.lead_in(&text[start..end]).is_some() {
            let count = cells.split(&text[start..end]);
            rows.push((0..count).map(|column| decode(cells.get(column))).collect());
            ends.push(end);
        }
        start = end;
    }
    (ends, rows)
}
