use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::store::Manifest;
use crate::text::mix;

type Model = BTreeMap<(u64, u64), Option<Vec<u8>>>;

fn assert_reads_as(snapshot: &Snapshot, table: Table, model: &Model) {
    let mut reader = snapshot.read(table);
    let singles = (0..400).map(|key| mix(key % 350)).map(|key| key..=key);
    for keys in singles.chain([0..=u64::MAX, keys_of_part(3, 8), 0..=0]) {
        reader.seek(keys.clone()).unwrap();
        let found = std::iter::from_fn(|| {
            reader.next().unwrap().map(|(key, sub, value)| ((key, sub), value.to_vec()))
        });
        let rows = model.range((*keys.start(), 0)..=(*keys.end(), u64::MAX));
        assert!(found.eq(rows.filter_map(|(&at, value)| Some((at, value.clone()?)))), "{keys:?}");
    }
}

#[test]
fn segments_read_as_a_map_before_and_after_merging() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for table in [Table::Edges, Table::PairChanges] {
        let store = tempfile::tempdir().unwrap();
        let (mut manifest, mut model) = (Manifest::for_tests(), Model::new());
        for (generation, (count, parts)) in
            [(30_000, 1), (3, 8), (2_000, 4)].into_iter().enumerate()
        {
            let mut row = |_| {
                let value =
                    rng.random_bool(0.7).then(|| vec![generation as u8; rng.random_range(0..40)]);
                ((mix(rng.random_range(0..300)), rng.random_range(0..200)), value)
            };
            let rows: Model = (0..count).map(&mut row).collect();
            let write = |part| {
                let mut builder =
                    PartBuilder::create(store.path(), generation as u64, "new", part).unwrap();
                for ((key, sub), value) in
                    rows.iter().filter(|(at, _)| part_of(at.0, parts) == part)
                {
                    builder.push(table, *key, *sub, value.as_deref()).unwrap();
                }
                builder.finish().unwrap()
            };
            manifest.segments.push(Segment { parts: (0..parts).map(write).collect() });
            model.extend(rows);
        }
        let snapshot = Snapshot::of(store.path(), manifest.clone()).unwrap();
        assert_reads_as(&snapshot, table, &model);
        let merge = |part| merge_part(&snapshot, (part, 2), false, || Ok(())).unwrap();
        manifest.segments = vec![Segment { parts: (0..2).map(merge).collect() }];
        assert_eq!(manifest.segments[0].rows(), model.values().flatten().count() as u64);
        assert_reads_as(&Snapshot::of(store.path(), manifest).unwrap(), table, &model);
    }
}

#[test]
fn ten_years_of_nights_leave_few_segments() {
    let segment = |rows| {
        let tree = Tree { table: Table::Ids, rows, height: 0, root: block::Pointer(0, 0, 0) };
        Segment { parts: vec![Part { name: String::new(), bytes: 0, trees: vec![tree] }] }
    };
    let (mut segments, mut written) = (vec![segment(100_000)], 0);
    for _ in 0..3650 {
        segments.push(segment(100));
        let rows: u64 = segments
            .drain(segments.len() - segments_to_merge(&segments)..)
            .map(|old| old.rows())
            .sum();
        segments.extend((rows > 0).then(|| segment(rows)));
        written += rows;
        assert!(segments.len() <= 6);
    }
    assert!(written < 25 * 3650 * 100, "{written}");
}

#[test]
fn varints_of_every_length_are_written_as_by_a_plain_loop() {
    let plainly = |mut number: u64| {
        let mut bytes = Vec::new();
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        [bytes, vec![number as u8]].concat()
    };
    for number in (0..64).flat_map(|bit| [1 << bit, (1 << bit) - 1, mix(bit) >> bit, !0 >> bit]) {
        let pointer = block::Pointer(number, !number, 0);
        assert_eq!(pointer.encode()[8..], [plainly(number), plainly(!number)].concat());
        assert_eq!(block::Pointer::decode(&pointer.encode()), Some(pointer));
    }
}

#[test]
fn any_bytes_can_be_read_as_a_block() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for length in (0..20_000).map(|case| case % 200) {
        let mut byte = |_| [0, 1, 2, 0xff, rng.random()][rng.random_range(0..5)];
        checks::block(&(0..length).map(&mut byte).collect::<Vec<u8>>());
    }
}
