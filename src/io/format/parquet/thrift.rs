//! Thrift's compact protocol, just far enough to replace some fields of a Parquet footer.
//!
//! Values are kept as encoded bytes, so any field that is not replaced is written back unchanged,
//! even an unknown one.

use std::borrow::Cow;
use std::collections::BTreeMap;

use integer_encoding::VarInt;
use parquet::errors::{ParquetError, Result};

const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
const STRUCT: u8 = 12;
const UUID: u8 = 13;

const MAX_DEPTH: usize = 64;

/// The type and the encoded value of each field, by its id.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Struct<'a>(BTreeMap<i16, (u8, Cow<'a, [u8]>)>);

impl<'a> Struct<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        Input(bytes).fields()
    }

    pub fn integer(&self, id: i16) -> Option<i64> {
        self.input(id, I32)?.signed().ok()
    }

    pub fn binary(&self, id: i16) -> Option<&[u8]> {
        self.input(id, BINARY)?.binary().ok()
    }

    /// The id of the member that is set in the Thrift union at field `id`.
    pub fn variant(&self, id: i16) -> Option<i16> {
        self.input(id, STRUCT)?.fields().ok()?.0.into_keys().next()
    }

    /// Parses field `id` as a list of structs. Returns an empty list if the field is absent.
    pub fn list(&self, id: i16) -> Result<Vec<Struct<'_>>> {
        let Some(mut input) = self.input(id, LIST) else { return Ok(Vec::new()) };
        (0..input.list_header()?.1).map(|_| input.fields()).collect()
    }

    fn input(&self, id: i16, kind: u8) -> Option<Input<'_>> {
        self.0.get(&id).filter(|field| field.0 == kind).map(|field| Input(&field.1))
    }

    pub fn remove(&mut self, id: i16) {
        self.0.remove(&id);
    }

    pub fn set_integer(&mut self, id: i16, value: i32) {
        self.0.insert(id, (I32, value.encode_var_vec().into()));
    }

    pub fn set_binary(&mut self, id: i16, value: &[u8]) {
        self.0.insert(id, (BINARY, [&value.len().encode_var_vec(), value].concat().into()));
    }

    pub fn set_list(&mut self, id: i16, items: &[Struct]) {
        let mut bytes = vec![(items.len().min(15) as u8) << 4 | STRUCT];
        if items.len() >= 15 {
            bytes.extend(items.len().encode_var_vec());
        }
        bytes.extend(items.iter().flat_map(Struct::encode));
        self.0.insert(id, (LIST, bytes.into()));
    }

    pub fn encode(&self) -> Vec<u8> {
        let (mut bytes, mut last) = (Vec::new(), 0);
        for (&id, (kind, value)) in &self.0 {
            match i32::from(id) - std::mem::replace(&mut last, id.into()) {
                delta @ 1..=15 => bytes.push((delta as u8) << 4 | kind),
                _ => bytes.extend([*kind].into_iter().chain(id.encode_var_vec())),
            }
            bytes.extend_from_slice(value);
        }
        bytes.push(STOP);
        bytes
    }
}

fn malformed() -> ParquetError {
    ParquetError::General("its metadata is malformed".into())
}

/// The Thrift bytes still to be read. Every value consumes at least one byte, so a false element
/// count cannot keep a loop running past their end.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(malformed)
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    fn unsigned(&mut self) -> Result<u64> {
        let (value, length) = u64::decode_var(self.0).ok_or_else(malformed)?;
        self.take(length).map(|_| value)
    }

    fn signed(&mut self) -> Result<i64> {
        self.unsigned().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    fn binary(&mut self) -> Result<&'a [u8]> {
        let length = self.unsigned()?;
        self.take(length.try_into()?)
    }

    /// The type of the elements, and their count.
    fn list_header(&mut self) -> Result<(u8, u64)> {
        let header = self.byte()?;
        Ok((header & 15, if header >> 4 == 15 { self.unsigned()? } else { (header >> 4).into() }))
    }

    fn fields(&mut self) -> Result<Struct<'a>> {
        let mut fields = Struct::default();
        self.each_field(0, |id, kind, value| drop(fields.0.insert(id, (kind, value.into()))))?;
        Ok(fields)
    }

    fn each_field(&mut self, depth: usize, mut each: impl FnMut(i16, u8, &'a [u8])) -> Result<()> {
        let mut id = 0i16;
        loop {
            let header = self.byte()?;
            let kind = header & 15;
            id = match header >> 4 {
                _ if kind == STOP => return Ok(()),
                0 => self.signed()?.try_into()?,
                delta => id.checked_add(delta.into()).ok_or_else(malformed)?,
            };
            let start = self.0;
            // Thrift stores a boolean field's value in its type code, so there is nothing to skip.
            if !matches!(kind, TRUE | FALSE) {
                self.skip(kind, depth + 1)?;
            }
            each(id, kind, &start[..start.len() - self.0.len()]);
        }
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Result<()> {
        match kind {
            _ if depth > MAX_DEPTH => Err(malformed()),
            TRUE | FALSE | BYTE => self.take(1).map(drop),
            I16 | I32 | I64 => self.unsigned().map(drop),
            DOUBLE => self.take(8).map(drop),
            UUID => self.take(16).map(drop),
            BINARY => self.binary().map(drop),
            LIST | SET => {
                let (kind, count) = self.list_header()?;
                (0..count).try_for_each(|_| self.skip(kind, depth + 1))
            }
            MAP => {
                let count = self.unsigned()?;
                let kinds = if count > 0 { self.byte()? } else { 0 };
                (0..count).try_for_each(|_| {
                    self.skip(kinds >> 4, depth + 1)?;
                    self.skip(kinds & 15, depth + 1)
                })
            }
            STRUCT => self.each_field(depth, |_, _, _| ()),
            _ => Err(malformed()),
        }
    }
}
