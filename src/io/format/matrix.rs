//! Rows of numbers, all of one length: `.npy` and `.fvecs`.

mod reader;
mod transposed;

use crate::io::format::framer::Cutter;
use crate::io::record::content::ContentBuilder;
use crate::metric::{Content, Shape};
use crate::setting::METRIC;

/// A NumPy element type: its kind (`f`, `i`, `u` or `b`) and its size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element(pub u8, pub usize);

impl Element {
    pub fn named(name: &str) -> Option<Self> {
        match *name.as_bytes() {
            [kind @ b'f', size @ (b'2' | b'4' | b'8')]
            | [kind @ (b'i' | b'u'), size @ (b'1' | b'2' | b'4' | b'8')]
            | [kind @ b'b', size @ b'1'] => Some(Self(kind, (size - b'0').into())),
            _ => None,
        }
    }

    pub fn name(self) -> String {
        format!("{}{}", char::from(self.0), self.1)
    }

    /// The type's NumPy name, such as `float32`.
    fn dtype(self) -> String {
        let kind = match self.0 {
            b'f' => "float",
            b'i' => "int",
            b'u' => "uint",
            _ => return "bool".into(),
        };
        format!("{kind}{}", 8 * self.1)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub element: Element,
    pub big_endian: bool,
    /// Whether the matrix is stored column by column (Fortran order).
    pub by_column: bool,
    /// The number of rows.
    /// `None` for `.fvecs`, which has no header and starts each row with its length.
    pub rows: Option<u64>,
    pub columns: usize,
    /// The size of each axis of one row. Their product is `columns`.
    pub row_shape: Vec<u64>,
    pub header_bytes: u64,
}

impl Matrix {
    pub fn row_bytes(&self) -> u64 {
        (self.columns * self.element.1) as u64 + if self.rows.is_none() { 4 } else { 0 }
    }

    /// Returns an error message if the rows cannot be read as `shape`: text, vectors or bits.
    pub fn misfit(&self, shape: Shape) -> Option<String> {
        let remedy = match (shape, self.element) {
            (Shape::Vector, _) | (Shape::Bits, Element(b'u' | b'i' | b'b', _)) => return None,
            (Shape::Text, _) => {
                format!("compare them with {METRIC}=cosine, l2, l1, lp:P or hamming")
            }
            (Shape::Bits, _) => {
                format!("{METRIC}=hamming needs integers, booleans, or uint8 from numpy.packbits")
            }
        };
        Some(format!("it holds vectors of type {}; {remedy}", self.element.dtype()))
    }

    pub fn cutter(&self, first_row: u64) -> RowCutter {
        let rows_left = self.rows.map(|rows| rows.saturating_sub(first_row));
        RowCutter { row_bytes: self.row_bytes() as usize, seen: 0, rows_left }
    }

    fn integer(&self, raw: &[u8]) -> i128 {
        let append = |high: i128, &byte: &u8| high << 8 | i128::from(byte);
        let bits =
            if self.big_endian { raw.iter().fold(0, append) } else { raw.iter().rfold(0, append) };
        let unused = 128 - 8 * raw.len();
        if self.element.0 == b'i' { bits << unused >> unused } else { bits }
    }

    /// Decodes one element of the matrix from its bytes.
    pub fn number(&self, raw: &[u8]) -> f64 {
        match (self.element, self.integer(raw)) {
            (Element(b'f', 2), bits) => half::f16::from_bits(bits as u16).into(),
            (Element(b'f', 4), bits) => f32::from_bits(bits as u32).into(),
            (Element(b'f', _), bits) => f64::from_bits(bits as u64),
            (_, integer) => integer as f64,
        }
    }

    /// Decodes one row. Returns its content, and its length in numbers or bits.
    pub(in crate::io) fn row<'a>(
        &self,
        mut bytes: &'a [u8],
        shape: Shape,
        parts: &'a mut ContentBuilder,
    ) -> Result<(Content<'a>, usize), String> {
        if let (None, Some((length, rest))) = (self.rows, bytes.split_first_chunk()) {
            let (length, first) = (u32::from_le_bytes(*length) as usize, self.columns);
            if length != first {
                return Err(format!(
                    "the vector has length {length}, and the first {first}; mend the file"
                ));
            }
            bytes = rest;
        }
        if shape == Shape::Bits {
            parts.bits.clear();
            match self.element {
                Element(b'b', _) => {
                    bytes.iter().for_each(|&bit| parts.bits.push((bit != 0).into(), 1))
                }
                Element(_, 1) => return Ok((Content::Bits(bytes), 8 * bytes.len())),
                Element(_, size) => bytes
                    .chunks(size)
                    .try_for_each(|raw| parts.bits.push_integer(self.integer(raw)))?,
            }
            return Ok(parts.bits.content());
        }
        macro_rules! read {
            ($number:ty, $into:ident, $variant:ident, $widen:expr) => {{
                let numbers = bytes.as_chunks().0.iter();
                parts.$into.clear();
                match self.big_endian {
                    true => parts
                        .$into
                        .extend(numbers.map(|&raw| <$number>::from_be_bytes(raw)).map($widen)),
                    false => parts
                        .$into
                        .extend(numbers.map(|&raw| <$number>::from_le_bytes(raw)).map($widen)),
                }
                Content::$variant(&parts.$into)
            }};
        }
        let content = match self.element {
            Element(b'f', 2) => read!(half::f16, singles, F32, f32::from),
            Element(b'f', 4) => read!(f32, singles, F32, f32::from),
            Element(b'f', _) => read!(f64, doubles, F64, f64::from),
            Element(b'i', 1) => read!(i8, singles, F32, f32::from),
            Element(b'i', 2) => read!(i16, singles, F32, f32::from),
            Element(b'i', 4) => read!(i32, doubles, F64, f64::from),
            Element(b'i', _) => read!(i64, doubles, F64, |number| number as f64),
            Element(_, 1) => read!(u8, singles, F32, f32::from),
            Element(_, 2) => read!(u16, singles, F32, f32::from),
            Element(_, 4) => read!(u32, doubles, F64, f64::from),
            Element(..) => read!(u64, doubles, F64, |number| number as f64),
        };
        Ok((content, self.columns))
    }
}

pub struct RowCutter {
    row_bytes: usize,
    seen: usize,
    rows_left: Option<u64>,
}

impl Cutter for RowCutter {
    fn cut(&mut self, bytes: &[u8]) -> Option<usize> {
        let missing = self.row_bytes - self.seen;
        if bytes.len() < missing || self.rows_left == Some(0) {
            self.seen = (self.seen + bytes.len()).min(self.row_bytes);
            return None;
        }
        (self.seen, self.rows_left) = (0, self.rows_left.map(|rows| rows - 1));
        Some(missing)
    }

    fn finish(&mut self, left: u64) -> Result<bool, String> {
        match (self.rows_left, left) {
            (None | Some(0), 0) => Ok(false),
            (Some(0), _) => {
                Err("bytes follow the array's last row; save one array in each file".into())
            }
            _ => Err("the file is cut off; fetch it again".into()),
        }
    }
}
