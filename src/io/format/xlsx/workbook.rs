//! The rows of one sheet of a workbook, read and written one at a time.

use std::io::{self, BufReader};

use calamine::{Data, ExcelDateTime, Reader, Xlsx};
use rust_xlsxwriter::{Format, Worksheet, XlsxError};

use crate::io::storage::{Blob, Seekable};

/// The days from Excel's usual epoch to the one that old Macs used.
const DAYS_TO_1904: f64 = 1462.0;

pub struct Workbook(Xlsx<BufReader<Seekable>>);

impl Workbook {
    /// It holds all the workbook's shared strings in memory.
    pub fn open(file: &dyn Blob) -> io::Result<Self> {
        Xlsx::new(Seekable::open(file)?).map(Self).map_err(io::Error::other)
    }

    pub fn sheet_names(&self) -> Vec<String> {
        self.0.sheet_names()
    }

    /// What a date's number lacks to be one of the usual epoch.
    pub fn epoch_days(&self) -> f64 {
        if self.0.has_1904_epoch() { DAYS_TO_1904 } else { 0.0 }
    }

    /// Shows the number and cells of each row that is not blank, while `each` says so.
    pub fn each_row(
        &mut self,
        sheet: &str,
        mut each: impl FnMut(u32, &[Data]) -> io::Result<bool>,
    ) -> io::Result<()> {
        let mut reader = self.0.worksheet_cells_reader(sheet).map_err(io::Error::other)?;
        let (mut number, mut cells) = (0, Vec::new());
        loop {
            let cell = reader.next_cell().map_err(io::Error::other)?;
            let place = cell.as_ref().map(|cell| cell.get_position());
            if place.is_none_or(|(row, _)| row != number) && !cells.is_empty() {
                if !each(number, &cells)? {
                    return Ok(());
                }
                cells.clear();
            }
            let Some((cell, (row, column))) = cell.zip(place) else { return Ok(()) };
            let column = usize::from(u16::try_from(column).map_err(io::Error::other)?);
            number = row;
            match Data::from(cell.get_value().clone()) {
                Data::Empty => {}
                value => {
                    cells.resize(cells.len().max(column + 1), Data::Empty);
                    cells[column] = value;
                }
            }
        }
    }
}

/// A cell as a CSV export would have it, with times as Python's `str` writes them.
pub fn text_of(cell: &Data) -> String {
    match cell {
        Data::DateTime(time) if time.is_datetime() => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let fraction = if milli > 0 { format!(".{milli:03}000") } else { String::new() };
            let clock = format!("{hour:02}:{minute:02}:{second:02}{fraction}");
            if is_of_day(time) { clock } else { format!("{year:04}-{month:02}-{day:02} {clock}") }
        }
        Data::Error(_) => String::new(),
        other => other.to_string(),
    }
}

fn is_of_day(time: &ExcelDateTime) -> bool {
    time.as_f64() < 1.0
}

/// Writes a value, and never a formula, whatever a text starts with.
pub fn write_cell(
    sheet: &mut Worksheet,
    (row, column): (u32, u16),
    cell: &Data,
    epoch_days: f64,
) -> Result<(), XlsxError> {
    match cell {
        Data::Empty => return Ok(()),
        &Data::Float(number) => sheet.write_number(row, column, number),
        &Data::Int(integer) => sheet.write_number(row, column, integer as f64),
        &Data::Bool(flag) => sheet.write_boolean(row, column, flag),
        Data::DateTime(time) => {
            let (days, pattern) = match time.as_f64() {
                days if time.is_duration() => (days, "[h]:mm:ss"),
                days if is_of_day(time) => (days, "hh:mm:ss"),
                days if days.fract() == 0.0 => (days + epoch_days, "yyyy-mm-dd"),
                days => (days + epoch_days, "yyyy-mm-dd hh:mm:ss"),
            };
            sheet.write_number_with_format(
                row,
                column,
                days,
                &Format::new().set_num_format(pattern),
            )
        }
        text => sheet.write_string(row, column, text.to_string()),
    }
    .map(drop)
}
