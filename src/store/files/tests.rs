use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::store::Manifest;
use crate::text::mix;

/// A table's expected contents: the value for each key and subkey, or `None` for a deletion.
type Model = BTreeMap<(u64, u64), Option<Vec<u8>>>;

type KeyOf = fn(u64) -> u64;

/// One table of a store, which is updated and merged as the pipeline would.
struct OneTable {
    _directory: tempfile::TempDir,
    store: Snapshot,
    table: Table,
    sizes: Sizes,
}

impl OneTable {
    fn new(table: Table, sizes: Sizes) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let manifest = Manifest {
            stacks: vec![Stack { table: Some(table), segments: Vec::new() }],
            ..Manifest::for_tests()
        };
        let store =
            Snapshot::of(&Location::new(directory.path()), manifest, ReadBudget::new(1 << 18, 1));
        Self { _directory: directory, store, table, sizes }
    }

    fn segments(&self) -> &[Segment] {
        self.store.manifest.segments_of(self.table)
    }

    /// Adds `rows` as a segment of `parts` files, and then merges. Returns the number of rows
    /// written, counting those that the merge rewrote.
    fn update(&mut self, rows: &Model, parts: usize, extent: Extent) -> u64 {
        self.store.manifest.generation += 1;
        let (location, generation) =
            (self.store.location().clone(), self.store.manifest.generation);
        let mut files = NewFiles::new(&location, generation, "", false);
        files.sizes = self.sizes;
        let write = |part| {
            let (mut builder, keys) =
                (files.part("new", part).unwrap(), keys_of_range(part, parts));
            for (&(key, sub), value) in rows.range((*keys.start(), 0)..=(*keys.end(), u64::MAX)) {
                builder.push(self.table, key, sub, value.as_deref()).unwrap();
            }
            builder.finish(keys).unwrap()
        };
        let segment = Segment::of(files.list((0..parts).filter_map(write).collect()).unwrap());
        self.store.manifest.stacks[0].segments.push(segment);
        let compaction =
            Compaction::plan(&mut self.store, &[rows.len() as u64], extent, self.sizes).unwrap();
        let run = |worker| compaction.run(&self.store, &files, (worker, 3), &|| Ok(())).unwrap();
        let lists = Vec::from_iter((0..3).flat_map(run));
        let parts = lists.iter().flat_map(|(_, list)| list.parts(&location).unwrap());
        let merged = parts.filter(|part| {
            part.name.starts_with(&format!("{generation:06}-{}", self.table.name()))
        });
        let merged: u64 = merged.map(|part| part.trees[0].rows).sum();
        compaction.apply(&mut self.store.manifest.stacks, lists);
        let segments = &mut self.store.manifest.stacks[0].segments;
        segments.iter_mut().for_each(|segment| files.seal(segment, true).unwrap());
        rows.len() as u64 + merged
    }

    fn assert_reads_as(&self, model: &Model, key: impl Fn(u64) -> u64) {
        let mut reader = self.store.read(self.table);
        let singles = (0..400).map(|number| key(number * 7 % 350)).map(|key| key..=key);
        for keys in singles.chain([0..=u64::MAX, keys_of_range(3, 7), 0..=0, u64::MAX..=u64::MAX]) {
            reader.seek(keys.clone()).unwrap();
            let found = std::iter::from_fn(|| {
                reader.next().unwrap().map(|(key, sub, value)| ((key, sub), value.to_vec()))
            });
            let rows = model.range((*keys.start(), 0)..=(*keys.end(), u64::MAX));
            assert!(
                found.eq(rows.filter_map(|(&at, value)| Some((at, value.clone()?)))),
                "{keys:?}"
            );
        }
    }
}

#[test]
fn segments_read_as_a_map_at_every_step_of_their_merges() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    // Three kinds of key: hashes, a new store's node numbers, and a migrated store's node numbers.
    let keys: [(Table, KeyOf); 3] = [
        (Table::Bands, mix),
        (Table::Items, |n| n),
        (Table::Edges, |n| ((n % 64) << 58) | (n / 64)),
    ];
    for ((table, key), part_bytes) in keys.into_iter().flat_map(|it| [(it, 3_000), (it, 1 << 22)]) {
        let (mut store, mut model) = (OneTable::new(table, Sizes::tiny(part_bytes)), Model::new());
        let mut was_under_way = false;
        for night in 0..24 {
            let count = if night == 0 { 30_000 } else { [3, 200, 2_000][rng.random_range(0..3)] };
            let mut row = |_| {
                let value = (night == 0 || rng.random_bool(0.7))
                    .then(|| vec![night; rng.random_range(0..40)]);
                ((key(rng.random_range(0..300)), rng.random_range(0..200)), value)
            };
            let rows: Model = (0..count).map(&mut row).collect();
            store.update(
                &rows,
                rng.random_range(1..9),
                if night == 23 { Extent::All } else { Extent::Step },
            );
            model.extend(rows);
            store.assert_reads_as(&model, key);
            was_under_way |= store.segments().iter().any(|segment| segment.from > 0);
        }
        assert!(was_under_way);
        assert_eq!(
            Vec::from_iter(store.segments().iter().map(Segment::rows)),
            [model.values().flatten().count() as u64]
        );
    }
}

#[test]
fn a_deep_tree_finds_every_key_and_no_other() {
    let mut store = OneTable::new(Table::Names, Sizes::USUAL);
    let rows = Model::from_iter((0..150_000).map(|n| ((2 * n, n), Some(vec![0; 24]))));
    store.update(&rows, 1, Extent::Step);
    assert_eq!(store.segments()[0].inline_parts().next().unwrap().trees[0].height, 3);
    let mut reader = store.store.read(Table::Names);
    for key in 0..300_001 {
        assert_eq!(
            reader.first(key).unwrap().map(|row| row.0),
            (key % 2 == 0 && key < 300_000).then_some(key / 2)
        );
    }
}

#[test]
fn years_of_nights_leave_few_segments_and_none_pays_for_the_whole_table() {
    let (mut store, mut issued) = (OneTable::new(Table::Bands, Sizes::tiny(20_000)), 0..);
    let mut night = |count| {
        Model::from_iter(issued.by_ref().take(count).map(|n| ((mix(n), n), Some(Vec::new()))))
    };
    store.update(&night(20_000), 10, Extent::Step);
    let mut written = Vec::from_iter((0..1000).map(|_| {
        assert!(store.segments().len() <= 20, "{}", store.segments().len());
        store.update(&night(50), 1, Extent::Step)
    }));
    written.sort_unstable();
    assert!(written[999] <= 4 * written[500] && written[999] <= 33 * 50, "{written:?}");
    // Even the large first segment has been merged, or is being merged.
    assert!(store.segments()[0].rows() > 30_000 || store.segments()[0].inputs > 0);
}

#[test]
fn a_bloom_filter_is_as_stores_have_it() {
    let mut filter = Vec::new();
    bloom::append(&[1, 2, u64::MAX], &mut filter);
    assert_eq!(filter, [132, 184, 177, 67]);
    filter.clear();
    bloom::append(&Vec::from_iter(0..100), &mut filter);
    let passing =
        |keys: std::ops::Range<u64>| keys.filter(|&key| bloom::may_hold(&filter, key)).count();
    assert!(passing(0..100) == 100 && passing(100..10_100) < 150);
}

#[test]
fn even_ranges_cover_all_keys() {
    for ranges in [1, 3, 64, 100, 1000] {
        for range in 0..ranges {
            let (first, last) = keys_of_range(range, ranges).into_inner();
            let around = [first.wrapping_sub(1), first, last].map(|key| range_of(key, ranges));
            assert_eq!(around, [(range + ranges - 1) % ranges, range, range]);
        }
    }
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
        let mut bytes = Vec::new();
        pointer.encode(&mut bytes);
        assert_eq!(bytes[8..], [plainly(number), plainly(!number)].concat());
        assert_eq!(block::Pointer::decode(&bytes), Some((pointer, &[][..])));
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
