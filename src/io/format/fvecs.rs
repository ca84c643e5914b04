//! `.fvecs`: vectors of `f32`, each after its length, with no header.

use super::file::InputFile;
use super::matrix::{Element, Matrix};
use super::{Format, Opened};
use crate::io::ReadOptions;
use crate::setting::INPUT_FORMAT;

pub struct Fvecs;

impl Format for Fvecs {
    fn names(&self) -> &'static [&'static str] {
        &["fvecs"]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["fvecs"]
    }

    fn is_text(&self) -> bool {
        false
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        parse(&file.head(4, &options.limits)?)?.open(file, options)
    }
}

pub fn parse(head: &[u8]) -> Result<Matrix, String> {
    let columns = head.first_chunk().map_or(1, |&bytes| u32::from_le_bytes(bytes)) as usize;
    if !(1..1 << 24).contains(&columns) {
        return Err(format!("its first vector claims a length of {columns}; check {INPUT_FORMAT}"));
    }
    let (element, row_shape) = (Element(b'f', 4), Vec::new());
    Ok(Matrix {
        element,
        big_endian: false,
        by_column: false,
        rows: None,
        columns,
        row_shape,
        header_bytes: 0,
    })
}
