//! NumPy's `.npy`: a header, which is a Python dictionary of three entries, and then a matrix.
//!
//! The header is parsed here, because the existing crates parse a whole Python literal recursively
//! and need the element type at compile time. Looking up three keys needs neither.

use super::detect::LONG_HEAD;
use super::file::InputFile;
use super::matrix::{Element, Matrix};
use super::{Format, Opened};
use crate::io::ReadOptions;
use crate::metric::Shape;

pub const MAGIC: &[u8] = b"\x93NUMPY";

pub struct Npy;

impl Format for Npy {
    fn names(&self) -> &'static [&'static str] {
        &["npy"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["npy"]
    }

    fn has_magic(&self, head: &[u8]) -> bool {
        head.starts_with(MAGIC)
    }

    fn is_text(&self) -> bool {
        false
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        parse(&file.head(LONG_HEAD, &options.limits)?, options.shape)?.open(file, options)
    }
}

/// Parses a `.npy` header. A one-dimensional array is a single record, unless it is read as bits
/// and has elements of over one byte: then each element is a hash, and a record of its own.
pub fn parse(head: &[u8], read_as: Shape) -> Result<Matrix, String> {
    let damaged = || "the .npy header is damaged; save the array again with numpy.save".to_owned();
    let (start, length) = match *head.strip_prefix(MAGIC).ok_or_else(damaged)? {
        [1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]).into()),
        [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(damaged()),
    };
    let header = head[start..].get(..length).and_then(|bytes| str::from_utf8(bytes).ok());
    let header = header.ok_or_else(damaged)?.replace('"', "'");
    let entry =
        |name: &str| Some(header.split_once(name)?.1.trim_start().strip_prefix(':')?.trim_start());

    let descr = entry("'descr'").ok_or_else(damaged)?;
    let descr =
        descr.strip_prefix('\'').and_then(|rest| rest.split('\'').next()).unwrap_or("of records");
    let element =
        Element::named(descr.trim_start_matches(['<', '>', '|', '='])).ok_or_else(|| {
            format!("the array's type is {descr}; save it as floats, integers or booleans")
        })?;
    let by_column = entry("'fortran_order'").ok_or_else(damaged)?.starts_with("True");
    let shape = entry("'shape'").and_then(|rest| Some(rest.strip_prefix('(')?.split_once(')')?.0));
    let sizes = shape.ok_or_else(damaged)?.split(',').map(|size| size.trim().trim_end_matches('L'));
    let sizes =
        sizes.filter(|size| !size.is_empty()).map(|size| size.parse().map_err(|_| damaged()));
    let (rows, row_shape): (u64, Vec<u64>) = match &sizes.collect::<Result<Vec<u64>, _>>()?[..] {
        [] => return Err("the array is a single number; save a row for each record".into()),
        [0] => (0, vec![1]),
        [length] if read_as == Shape::Bits && element.1 > 1 => (*length, Vec::new()),
        [length] => (1, vec![*length]),
        [_, _, _, ..] if by_column => {
            return Err("the array has over two axes, in Fortran order; reshape it to rows".into());
        }
        [rows, row_shape @ ..] => (*rows, row_shape.to_vec()),
    };
    let columns = row_shape.iter().try_fold(1u64, |product, &size| product.checked_mul(size));
    let fits = |&columns: &u64| {
        (1..1 << 32).contains(&columns)
            && rows.checked_mul(columns).is_some_and(|all| all < 1 << 59)
    };
    let columns =
        columns.filter(fits).ok_or("the array's rows are empty or far too long; save it again")?
            as usize;
    let (header_bytes, big_endian) = ((start + length) as u64, descr.starts_with('>'));
    Ok(Matrix {
        element,
        big_endian,
        by_column,
        rows: Some(rows),
        columns,
        row_shape,
        header_bytes,
    })
}

/// Builds a `.npy` header for `rows` rows of the matrix's type and width, in C order.
pub fn header(matrix: &Matrix, rows: u64) -> Vec<u8> {
    let order = if matrix.big_endian { '>' } else { '<' };
    let shape: String = matrix.row_shape.iter().map(|size| format!(", {size}")).collect();
    let shape = if shape.is_empty() { "," } else { &shape };
    let name = matrix.element.name();
    let entries =
        format!("{{'descr': '{order}{name}', 'fortran_order': False, 'shape': ({rows}{shape}), }}");
    let width = (entries.len() + 11).next_multiple_of(64) - 11;
    let padded = format!("{entries:width$}\n");
    [MAGIC, &[1, 0], &(padded.len() as u16).to_le_bytes(), padded.as_bytes()].concat()
}
