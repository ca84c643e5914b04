//! Lists the sheets of an Excel workbook, and reads a sheet one row at a time.

use std::io::{self, BufReader};
use std::sync::Arc;

use calamine::{Data, Reader, SheetType, SheetVisible, Style, Xlsx};

use super::cell::Cell;
use super::digits::{Digits, FIRST_INEXACT};
use crate::io::storage::{Blob, Seekable, open_zip};

pub struct Workbook {
    file: Arc<dyn Blob>,
    xlsx: Xlsx<BufReader<Seekable>>,
}

impl Workbook {
    /// Opens the workbook, which loads all its shared strings into memory.
    pub fn open(file: &Arc<dyn Blob>) -> io::Result<Self> {
        let xlsx = Xlsx::new(Seekable::open(&**file)?).map_err(io::Error::other)?;
        Ok(Self { file: file.clone(), xlsx })
    }

    /// The names of the worksheets, without chart sheets. Hidden sheets come last.
    pub fn sheet_names(&self) -> Vec<String> {
        let mut sheets = self.xlsx.sheets_metadata().to_vec();
        sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets.sort_by_key(|sheet| sheet.visible != SheetVisible::Visible);
        sheets.into_iter().map(|sheet| sheet.name).collect()
    }

    pub fn is_blank(&mut self, sheet: &str) -> bool {
        let mut is_blank = true;
        let note_row = |_, _: &[Cell]| {
            is_blank = false;
            Ok(false)
        };
        self.each_row(sheet, note_row).is_ok() && is_blank
    }

    /// Whether the workbook's dates count from 1904, as on old Macs.
    pub fn has_1904_epoch(&self) -> bool {
        self.xlsx.has_1904_epoch()
    }

    /// The number format of each style that a cell may have.
    pub fn number_formats(&mut self, sheet: &str) -> io::Result<Vec<String>> {
        let reader = self.xlsx.worksheet_cells_reader(sheet).map_err(io::Error::other)?;
        let code = |style: &Style| style.number_format.clone().unwrap_or_default().format_code;
        Ok(reader.styles().iter().map(code).collect())
    }

    /// Calls `each` with the number and cells of every non-blank row, until it returns `false`.
    pub fn each_row(
        &mut self,
        sheet: &str,
        mut each: impl FnMut(u32, &[Cell]) -> io::Result<bool>,
    ) -> io::Result<()> {
        let mut reader = self.xlsx.worksheet_cells_reader(sheet).map_err(io::Error::other)?;
        let mut zip = open_zip(&*self.file)?;
        let mut long_integers = Digits::open(&mut zip, sheet);
        let (mut number, mut cells) = (0, Vec::new());
        for nth in 1.. {
            let cell = reader.next_cell_with_style_id().map_err(io::Error::other)?;
            let place = cell.as_ref().map(|(cell, _)| cell.get_position());
            if place.is_none_or(|(row, _)| row != number) && !cells.is_empty() {
                if !each(number, &cells)? {
                    break;
                }
                cells.clear();
            }
            let Some(((cell, style), (row, column))) = cell.zip(place) else { break };
            let column = usize::from(u16::try_from(column).map_err(io::Error::other)?);
            number = row;
            let value = Data::from(cell.get_value().clone());
            let digits = match (&value, &mut long_integers) {
                (Data::Empty, _) => continue,
                (Data::Float(rounded), Some(exact)) if rounded.abs() >= FIRST_INEXACT => {
                    exact.of_cell(nth)?
                }
                _ => None,
            };
            cells.resize(cells.len().max(column + 1), Cell::default());
            cells[column] = Cell { value, digits, style };
        }
        Ok(())
    }
}
