//! Gathers the values of the compared fields into a string of bits.

use super::content::{each_element, wrong_type};
use super::printed::between_brackets;
use super::value::FieldValue;
use crate::metric::Content;
use crate::setting::BITS;

/// How a string spells bits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Spelling {
    #[default]
    Hex,
    Decimal,
    Binary,
    /// Hex, except that a string that is also valid decimal or binary fails with [`AMBIGUOUS`].
    CertainHex,
}

pub const AMBIGUOUS: &str = "the string could be hex or not";

impl Spelling {
    /// An internal name for [`Self::CertainHex`], used to test whether assuming hex is safe. Users
    /// cannot pass it.
    pub const PROBE: &str = "certain hex";

    pub fn named(name: Option<&str>) -> Self {
        match name {
            Some("decimal") => Self::Decimal,
            Some("binary") => Self::Binary,
            Some(Self::PROBE) => Self::CertainHex,
            _ => Self::Hex,
        }
    }
}

#[derive(Default)]
pub struct BitString {
    bytes: Vec<u8>,
    count: usize,
    /// The expected number of bits, if a single string is compared. Used to restore leading zeros.
    pub width: Option<usize>,
}

/// Whether a hash of `bits` bits could be a `width`-bit hash that lost its leading zeros, as with
/// Python's `hex`. A length that is a multiple of 64 more likely means another kind of hash.
pub fn may_lack_zeros(bits: usize, width: usize) -> bool {
    bits < width && width.is_multiple_of(32) && !bits.is_multiple_of(64)
}

impl BitString {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.count = 0;
    }

    /// Appends the low `count` bits of `bits`, highest first.
    pub fn push(&mut self, bits: u8, count: usize) {
        let (at, used) = (self.count / 8, self.count % 8);
        self.count += count;
        self.bytes.resize(self.count.div_ceil(8), 0);
        let window = (u16::from(bits) << (16 - used - count)).to_be_bytes();
        self.bytes[at..].iter_mut().zip(window).for_each(|(byte, new)| *byte |= new);
    }

    fn push_bytes(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.push(byte, 8));
    }

    /// Appends the integer as 64 bits, in two's complement if it is negative.
    pub fn push_integer(&mut self, integer: i128) -> Result<(), String> {
        let bits = word(integer).ok_or("the integer has over 64 bits; write the hash in hex")?;
        self.push_bytes(&bits.to_be_bytes());
        Ok(())
    }

    pub fn content(&self) -> (Content<'_>, usize) {
        (
            if self.bytes.is_empty() { Content::Empty } else { Content::Bits(&self.bytes) },
            self.count,
        )
    }

    pub fn push_value(&mut self, value: &FieldValue, spelling: Spelling) -> Result<(), String> {
        const EXPECTED: &str = "a hex string, an integer, or a list of bytes or booleans,";
        match *value {
            _ if value.is_blank() => {}
            FieldValue::Many(ref values) => {
                values.iter().try_for_each(|value| self.push_value(value, spelling))?
            }
            FieldValue::Bytes(bytes) => self.push_bytes(bytes),
            FieldValue::Uuid(bytes) => self.push_bytes(bytes),
            FieldValue::Bool(bit) => self.push(bit.into(), 1),
            FieldValue::Text(text) | FieldValue::Escaped(text) | FieldValue::Cell(text)
                if between_brackets(text).is_none() =>
            {
                self.push_string(text.trim(), spelling)?
            }
            _ if let Some(integer) = value.integer() => self.push_integer(integer)?,
            _ => each_element(value, EXPECTED, |value| {
                match (value.integer().map(u8::try_from), &value) {
                    (Some(Ok(byte)), _) => self.push(byte, 8),
                    (_, &FieldValue::Bool(bit)) => self.push(bit.into(), 1),
                    _ => return Err(wrong_type(&value, "a byte or a boolean")),
                }
                Ok(())
            })?,
        }
        Ok(())
    }

    fn push_string(&mut self, text: &str, spelling: Spelling) -> Result<(), String> {
        let misspelt =
            |expected| format!("the string is not {expected}; say how it is spelt with {BITS}");
        let is_binary = || text.bytes().all(|digit| matches!(digit, b'0' | b'1'));
        let (digits, width, name) = match spelling {
            Spelling::Decimal => {
                return self.push_integer(text.parse().map_err(|_| misspelt("a decimal integer"))?);
            }
            Spelling::CertainHex if is_binary() || text.parse().ok().and_then(word).is_some() => {
                return Err(AMBIGUOUS.into());
            }
            Spelling::Binary => (text.trim_start_matches("0b"), 1, "binary"),
            Spelling::Hex | Spelling::CertainHex => {
                (text.trim_start_matches("0x"), 4, "a hex string")
            }
        };
        let bits = digits.len() * width;
        let has_no_zeros = digits == "0" || !digits.is_empty() && !digits.starts_with('0');
        if let Some(all) = self.width.filter(|&all| has_no_zeros && may_lack_zeros(bits, all)) {
            (bits..all).for_each(|_| self.push(0, 1));
        }
        for digit in digits.chars() {
            self.push(digit.to_digit(1 << width).ok_or_else(|| misspelt(name))? as u8, width);
        }
        Ok(())
    }
}

fn word(integer: i128) -> Option<u64> {
    (i128::from(i64::MIN)..=u64::MAX.into()).contains(&integer).then_some(integer as u64)
}
