//! Assertions that the hand-written parsers must pass on any bytes, for tests and fuzz targets.

use serde_json::Value as Json;

use super::csv::Given;
use super::csv::dialect::Dialect;
use super::json::elements::ArrayCutter;
use super::json::object::Members;
use super::json::scanner::Scanner;
use super::matrix::Matrix;
use super::npy;
use super::parquet::thrift::Struct;
use super::warc::record::WarcCutter;
use crate::io::format::framer::Cutter;
use crate::io::options::{Role, WantedField};
use crate::io::record::bits::Spelling;
use crate::io::record::content::ContentBuilder;
use crate::io::record::names::matching;
use crate::io::record::rank::{Keep, Ranker};
use crate::io::record::value::FieldValue;
use crate::io::storage::MemoryBlob;
use crate::metric::{Content, Shape};
use crate::simd::Simd;
use crate::text::escapes::unescape;

/// Asserts that our JSON scanner accepts what serde_json accepts, and finds the same values.
pub fn json(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    let verdicts: Vec<_> = Simd::all()
        .map(|simd| {
            let mut scanner = Scanner::new(text, simd);
            scanner.value(0).and_then(|_| scanner.end())
        })
        .collect();
    assert!(verdicts.iter().all(|verdict| *verdict == verdicts[0]));
    // When it skips a value, serde_json accepts any depth, any number and half a surrogate pair.
    let is_valid = serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    match &verdicts[0] {
        Ok(()) => assert!(is_valid || text.contains("NaN") || text.contains("Infinity")),
        Err(fault) => assert!(!is_valid || fault.1.contains("nesting"), "{fault:?}"),
    }
    let mut members = Members::default();
    if let (Ok(object), Ok(Json::Object(expected))) =
        (members.scan(text, Simd::best()), serde_json::from_str(text))
    {
        for (name, value) in expected {
            let name = [name];
            match (object.field(&WantedField::new(Role::Content, &name[0], true)), value) {
                _ if object.names().filter(|other| *other == name[0]).count() > 1
                    || name[0].contains('\\') => {}
                (FieldValue::Escaped(found), Json::String(expected)) => {
                    assert_eq!(unescape(found), expected)
                }
                (FieldValue::List(_), Json::Array(_))
                | (FieldValue::Null, Json::Null)
                | (FieldValue::Other(_), Json::Object(_)) => {}
                (FieldValue::Bool(found), Json::Bool(expected)) => assert_eq!(found, expected),
                (found, expected) => assert_eq!(found.number(), Some(expected.as_f64().unwrap())),
            }
        }
    }
}

/// Feeds `bytes` to `cutter`, `step` bytes at a time. Returns the records found, and whether the
/// input ended without an error.
pub fn frames(mut cutter: impl Cutter, bytes: &[u8], step: usize) -> (Vec<&[u8]>, bool) {
    let (mut cuts, mut start, mut seen) = (Vec::new(), 0, 0);
    while seen < bytes.len() {
        let filled = bytes.len().min(seen + step);
        while let Some(length) = cutter.cut(&bytes[seen..filled]) {
            seen += length;
            cuts.push(&bytes[std::mem::replace(&mut start, seen)..seen]);
        }
        seen = filled;
    }
    let end = cutter.finish((bytes.len() - start) as u64);
    cuts.extend((end == Ok(true)).then(|| &bytes[start..]));
    (cuts.into_iter().filter_map(|cut| Some(&cut[cutter.lead_in(cut)?.0..])).collect(), end.is_ok())
}

/// Asserts that a JSON array is divided into the elements that serde_json finds, whether its bytes
/// arrive all at once or one at a time.
pub fn array(bytes: &[u8]) {
    let (found, ends_well) = frames(ArrayCutter::default(), bytes, usize::MAX / 2);
    assert_eq!(frames(ArrayCutter::default(), bytes, 1), (found.clone(), ends_well));
    if let Ok(elements) = serde_json::from_slice::<Vec<Json>>(bytes) {
        assert!(ends_well && found.len() == elements.len());
        for (frame, element) in found.into_iter().zip(elements) {
            let object = serde_json::from_slice(frame).ok().filter(Json::is_object);
            assert_eq!(object, Some(element).filter(Json::is_object));
        }
    }
}

/// Returns the cells of each CSV row after the header. Asserts that the rows are the same whether
/// the bytes arrive all at once or one at a time.
pub fn csv(bytes: &[u8]) -> Vec<Vec<Vec<u8>>> {
    let wanted =
        [WantedField::new(Role::Id, "id", false), WantedField::new(Role::Content, "text", true)];
    let Some(dialect) = Dialect::detect(bytes, &wanted, Given::default(), b',') else {
        return Vec::new();
    };
    let (body, mut cells) = (&bytes[dialect.header_bytes as usize..], dialect.syntax.cells());
    let rows = frames(dialect.syntax.cutter(), body, usize::MAX / 2);
    assert_eq!(frames(dialect.syntax.cutter(), body, 1), rows);
    let split = |row| (0..cells.split(row)).map(|column| cells.get(column).to_vec()).collect();
    rows.0.into_iter().map(split).collect()
}

/// Asserts that any row of a `.npy` or `.fvecs` file can be read without a panic, and that a
/// rewritten `.npy` header describes the same matrix.
pub fn matrix(bytes: &[u8]) {
    for matrix in [npy::parse(bytes, Shape::Bits), super::fvecs::parse(bytes)].into_iter().flatten()
    {
        for row in frames(matrix.cutter(0), &bytes[matrix.header_bytes as usize..], 7).0 {
            for shape in [Shape::Vector, Shape::Bits]
                .into_iter()
                .filter(|&shape| matrix.misfit(shape).is_none())
            {
                let mut parts = ContentBuilder::default();
                assert!(
                    matrix
                        .row(row, shape, &mut parts)
                        .map_or(true, |(_, length)| length >= matrix.columns)
                );
            }
        }
        if let Some(rows) = matrix.rows {
            let again = npy::parse(&npy::header(&matrix, rows), Shape::Bits).unwrap();
            assert_eq!(
                Matrix { by_column: matrix.by_column, header_bytes: matrix.header_bytes, ..again },
                matrix
            );
        }
    }
}

/// Asserts that skimming a JSON object finds the members that serde_json finds, and the right byte
/// range for each list.
pub fn outline(bytes: &[u8]) {
    let found = super::json::outline::outline(bytes).unwrap();
    assert_eq!(
        super::json::outline::outline(std::io::BufReader::with_capacity(1, bytes)).unwrap(),
        found
    );
    if let Ok(Json::Object(members)) = serde_json::from_slice(bytes) {
        let found = found.unwrap();
        assert!(found.names.len() >= members.len().min(1000));
        for list in found.lists {
            let bytes = &bytes[list.bytes.start as usize..list.bytes.end as usize];
            assert!(serde_json::from_slice::<Json>(bytes).unwrap()[0].is_object());
        }
    }
}

/// Returns the body of each complete WARC record. Asserts that the records are the same whether the
/// bytes arrive all at once or one at a time.
pub fn warc(bytes: &[u8]) -> Vec<&[u8]> {
    let records = frames(WarcCutter::default(), bytes, usize::MAX / 2);
    assert_eq!(frames(WarcCutter::default(), bytes, 1), records);
    records.0.into_iter().filter_map(|record| Some(super::warc::record::split(record)?.1)).collect()
}

/// Asserts that a Thrift struct is unchanged by being encoded and parsed again.
pub fn thrift(bytes: &[u8]) {
    if let Ok(parsed) = Struct::parse(bytes) {
        assert_eq!(Struct::parse(&parsed.encode()).unwrap(), parsed);
    }
}

/// Asserts that, if the bytes are accepted as an Arrow file, every message lies within the file.
pub fn arrow(bytes: &[u8]) {
    if let Ok(index) = super::ipc::index::Index::of(&MemoryBlob(bytes.to_vec().into())) {
        let end =
            |message: &super::ipc::index::Message| message.block.offset() as u64 + message.stored();
        assert!(index.messages.iter().all(|message| end(message) <= bytes.len() as u64));
    }
}

/// Asserts that any two cells, written `a|b`, can be parsed as a vector, bits, a rank or a pattern
/// without a panic, and that the ranks of two numbers are ordered as the numbers are.
pub fn cell(bytes: &[u8]) {
    let Some((a, b)) = str::from_utf8(bytes).ok().and_then(|text| text.split_once('|')) else {
        return;
    };
    let (values, mut builder) =
        ([FieldValue::Cell(a), FieldValue::Cell(b)], ContentBuilder::default());
    if let Ok((Content::F64(numbers), length)) = builder.vector(&values) {
        assert_eq!(numbers.len(), length);
    }
    for spelling in [Spelling::Hex, Spelling::Decimal, Spelling::Binary] {
        if let Ok((Content::Bits(packed), count)) = builder.bits(&values, spelling, None) {
            assert_eq!(packed.len(), count.div_ceil(8));
        }
    }
    assert_eq!(matching([a].iter(), &format!("*{a}")), [0]);
    let [first, second] = values.map(|value| {
        let keep = Keep::Min(String::new());
        let rank = Ranker::new(&keep).rank(|_| value.clone(), Content::Empty).map(Vec::from);
        rank.ok().map(|rank| (rank, value.number()))
    });
    let (Some(first), Some(second)) = (first, second) else { return };
    assert!(first.0 == second.0 || !first.0.starts_with(&second.0));
    if first.1.zip(second.1).is_some_and(|(a, b)| a < b) {
        assert!(first.0 < second.0);
    }
}
