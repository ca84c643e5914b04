//! Seeded corpora, and the plainest possible join to hold nearjoin to.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub type Rng = Xoshiro256PlusPlus;
/// An id and a text.
pub type Doc = (String, String);
/// Two places in a corpus, and their similarity.
pub type Pair = (usize, usize, f64);

/// Shingles as the naive join makes them, and a banding that misses no pair of 0.5 in a lifetime.
pub const SURE: &str = "--shingle word:2 --threshold 0.5 --bands 90 --rows 2";

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub fn sentence(rng: &mut Rng, words: usize) -> String {
    (0..words).map(|_| format!("w{}", rng.random::<u32>())).collect::<Vec<_>>().join(" ")
}

/// A new text, or an earlier one: as it is, or with a word changed or added.
pub fn next_text(rng: &mut Rng, earlier: &[Doc]) -> String {
    let kind = if earlier.is_empty() { 0 } else { rng.random_range(0..20) };
    let mut words: Vec<String> = match kind {
        ..7 => {
            return {
                let length = rng.random_range(1..25);
                sentence(rng, length)
            };
        }
        7 => return String::new(),
        _ => earlier[rng.random_range(0..earlier.len())]
            .1
            .split_whitespace()
            .map(String::from)
            .collect(),
    };
    if kind > 10 {
        let at = rng.random_range(0..=words.len());
        words.splice(at..(at + kind % 2).min(words.len()), [sentence(rng, 1)]);
    }
    words.join(" ")
}

pub fn corpus(seed: u64, size: usize) -> Vec<Doc> {
    let (mut rng, mut docs) = (rng(seed), Vec::new());
    for index in 0..size {
        docs.push((format!("d{index}"), next_text(&mut rng, &docs)));
    }
    docs
}

pub fn numbered(texts: impl IntoIterator<Item = impl ToString>) -> Vec<Doc> {
    texts
        .into_iter()
        .enumerate()
        .map(|(index, text)| (format!("d{index}"), text.to_string()))
        .collect()
}

pub fn jsonl(docs: &[Doc]) -> String {
    docs.iter()
        .map(|(id, text)| format!("{}\n", serde_json::json!({"id": id, "text": text})))
        .collect()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 1).unwrap()
}

pub fn shingles(text: &str) -> BTreeSet<String> {
    let words: Vec<_> = text.split_whitespace().collect();
    words.windows(words.len().clamp(1, 2)).map(|run| run.join(" ")).collect()
}

pub fn similarity(a: &str, b: &str) -> f64 {
    let (a, b) = (shingles(a), shingles(b));
    a.intersection(&b).count() as f64 / a.union(&b).count() as f64
}

/// Every pair at `word:2` and 0.5 or more, in order.
pub fn naive_pairs(docs: &[Doc]) -> Vec<Pair> {
    let mut numbers = BTreeMap::new();
    let mut number = |shingle| {
        let next = numbers.len();
        *numbers.entry(shingle).or_insert(next)
    };
    let sets: Vec<Vec<_>> = docs
        .iter()
        .map(|(_, text)| super::sorted(shingles(text).into_iter().map(&mut number)))
        .collect();
    let score = |(a, b): (usize, usize)| {
        let common =
            sets[a].iter().filter(|shingle| sets[b].binary_search(shingle).is_ok()).count();
        (a, b, common as f64 / (sets[a].len() + sets[b].len() - common) as f64)
    };
    (0..docs.len())
        .flat_map(|a| (a + 1..docs.len()).map(move |b| (a, b)))
        .map(score)
        .filter(|pair| pair.2 >= 0.5)
        .collect()
}

pub fn pair_rows(docs: &[Doc], pairs: &[Pair]) -> Vec<String> {
    pairs.iter().map(|&(a, b, score)| format!("{} {} {score:?}", docs[a].0, docs[b].0)).collect()
}

/// For each record, the earliest that it is connected to.
pub fn components(size: usize, pairs: &[Pair]) -> Vec<usize> {
    let mut firsts: Vec<_> = (0..size).collect();
    for &(a, b, _) in pairs {
        let (low, high) = (firsts[a].min(firsts[b]), firsts[a].max(firsts[b]));
        firsts.iter_mut().filter(|first| **first == high).for_each(|first| *first = low);
    }
    firsts
}

pub fn cluster_rows(docs: &[Doc], pairs: &[Pair]) -> Vec<String> {
    let firsts = components(docs.len(), pairs);
    let size = |first: usize| firsts.iter().filter(|&&other| other == first).count();
    let members = docs.iter().zip(&firsts).filter(|&(_, &first)| size(first) > 1);
    super::sorted(
        members.map(|(doc, &first)| format!("{} {} {}", doc.0, docs[first].0, size(first))),
    )
}

/// An `.npy` file of the given type, shape and bytes.
pub fn npy(kind: &str, fortran: bool, (rows, columns): (usize, usize), body: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!(
        "{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({rows}, {columns}), }}\n"
    );
    [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), body].concat()
}

pub fn parquet(
    columns: Vec<(&str, arrow_array::ArrayRef)>,
    codec: parquet::basic::Compression,
) -> Vec<u8> {
    let batch = arrow_array::RecordBatch::try_from_iter(columns).unwrap();
    let properties = parquet::file::properties::WriterProperties::builder()
        .set_compression(codec)
        .set_max_row_group_row_count(Some(70));
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build()))
            .unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

pub fn read_parquet(bytes: Vec<u8>) -> arrow_array::RecordBatch {
    let builder = parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder::try_new(
        bytes::Bytes::from(bytes),
    )
    .unwrap();
    let schema = builder.schema().clone();
    arrow_select::concat::concat_batches(
        &schema,
        &builder.build().unwrap().map(Result::unwrap).collect::<Vec<_>>(),
    )
    .unwrap()
}
