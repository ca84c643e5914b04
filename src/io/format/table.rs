//! Code that CSV and spreadsheets share: finding the header among the first rows, and the requested
//! fields in the header.

use crate::io::options::{Role, WantedField, lacks, named_twice};
use crate::io::record::names::{first_filled, matching, position_of};
use crate::io::record::value::FieldValue;
use crate::setting::NO_HEADER;

/// How many rows of a title may stand above the header.
pub const MAX_TITLE: usize = 20;

pub type Row = Vec<String>;

#[derive(Clone, Debug, Default)]
pub struct Header {
    /// The rows, not counting blank ones, that come before the first record.
    pub rows: usize,
    pub names: Row,
    /// For each field being read, the columns that match its alternative names.
    columns: Vec<Vec<Columns>>,
    /// Whether the header names a field that is compared.
    pub has_content: bool,
    /// Whether the header has several columns, and the row after it has the same number.
    pub fits: bool,
}

/// The column that a field's name selects, or all the columns that its pattern matches.
#[derive(Clone, Debug)]
enum Columns {
    One(usize),
    Matching(Vec<usize>),
}

impl Header {
    /// The likeliest header among the first rows that are not blank.
    pub fn find(rows: &[Row], wanted: &[WantedField], no_header: bool) -> Option<Self> {
        let fits = |at: usize| {
            rows[at].len() > 1 && rows.get(at + 1).is_none_or(|next| next.len() == rows[at].len())
        };
        if no_header {
            let names = (1..=rows.first()?.len()).map(|number| number.to_string()).collect();
            let fits = fits(0) && rows.iter().take(MAX_TITLE).all(|row| row.len() == rows[0].len());
            return Some(Self::new(0, names, fits, wanted));
        }
        let header = |at: usize| {
            let names = rows[at].iter().map(|name| name.trim().to_owned()).collect();
            Self::new(at + 1, names, fits(at), wanted)
        };
        let candidates =
            (0..rows.len().min(MAX_TITLE)).filter(|&at| could_be_header(&rows[at], &rows[..at]));
        candidates.map(header).max_by_key(Self::merit)
    }

    fn new(rows: usize, names: Row, fits: bool, wanted: &[WantedField]) -> Self {
        let find = |name: &String| match position_of(names.iter(), name) {
            Some(at) => Some(Columns::One(at)),
            None => Some(matching(names.iter(), name))
                .filter(|all| !all.is_empty())
                .map(Columns::Matching),
        };
        let columns = wanted.iter().map(|field| field.found(find).collect());
        let mut header = Self { rows, columns: columns.collect(), names, has_content: false, fits };
        header.has_content =
            (0..wanted.len()).any(|at| wanted[at].role == Role::Content && header.has(at));
        header
    }

    fn has(&self, field: usize) -> bool {
        !self.columns[field].is_empty()
    }

    /// A score for choosing among candidate headers and dialects. The greatest is the likeliest.
    pub fn merit(&self) -> impl Ord + use<> {
        (self.has_content, self.fits, self.names.len() > 1, std::cmp::Reverse(self.rows))
    }

    /// Returns an error message if a required field is missing, or two columns have its name.
    pub fn fault(&self, wanted: &[WantedField]) -> Option<String> {
        let missing = (0..wanted.len()).rfind(|&at| wanted[at].required && !self.has(at));
        let Some(missing) = missing else { return named_twice(wanted, &self.names) };
        let fault = lacks(wanted, missing, &self.names);
        Some(if self.rows == 0 || self.has_content {
            fault
        } else {
            format!(
                "{fault}, or remove any rows above the header, or add {NO_HEADER} if there is none"
            )
        })
    }

    /// The columns that may hold the compared text, in order of preference. Each row uses the first
    /// that is not empty.
    pub fn text_columns(&self) -> Vec<usize> {
        let one = |columns: &Columns| if let Columns::One(at) = columns { Some(*at) } else { None };
        self.columns.last().into_iter().flatten().filter_map(one).collect()
    }

    /// Returns one row's value of the requested field number `index`.
    /// `cell` returns the row's cell in a column.
    #[inline]
    pub fn field<'a>(
        &self,
        index: usize,
        cell: impl Fn(usize) -> FieldValue<'a>,
    ) -> FieldValue<'a> {
        first_filled(self.columns[index].iter().map(|columns| match columns {
            &Columns::One(column) => cell(column),
            Columns::Matching(all) => FieldValue::Many(all.iter().copied().map(&cell).collect()),
        }))
    }
}

/// Whether a row may be the header, and the rows `above` it a title. A row of data must never pass,
/// even where it holds the name of a wanted field, or the wrong column would be compared.
fn could_be_header(cells: &Row, above: &[Row]) -> bool {
    const LONGEST_NAME: usize = 128;
    let is_filled = |cell: &String| !cell.trim().is_empty();
    let filled = |cells: &Row| cells.iter().filter(|cell| is_filled(cell)).count();
    // A header may have empty names, as for a pandas index, but not in its last column. So a row
    // that fills its last cell and another is not a title.
    let is_title = |row: &Row| {
        let spans_table = row.len() >= cells.len() && row.last().is_some_and(is_filled);
        filled(row) < filled(cells) && !(spans_table && filled(row) > 1)
    };
    let is_number =
        |cell: &String| is_filled(cell) && cell.trim().bytes().all(|byte| byte.is_ascii_digit());
    let looks_like_data =
        cells.first().is_some_and(is_number) || cells.iter().any(|cell| cell.len() > LONGEST_NAME);
    above.is_empty() || !looks_like_data && above.iter().all(is_title)
}
