use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::text::mix;

row! {
    struct Plain { key, value };
    struct Loaded { key } + Payload;
    struct Worded { key } + Ordered;
}

fn pool(share: usize) -> MemoryPool {
    MemoryPool::new(share, &std::env::temp_dir())
}

fn sort<R: Row>(share: usize, rows: &[(R, Vec<u8>)]) -> Vec<(R, Vec<u8>)> {
    let mut sorter = Sorter::new(&pool(share));
    rows.iter().for_each(|(row, tail)| sorter.push(*row, tail).unwrap());
    let mut sorted = sorter.finish().unwrap().into_rows().unwrap().read();
    std::iter::from_fn(|| sorted.next().unwrap().map(|(row, tail)| (row, tail.to_vec()))).collect()
}

fn shares() -> impl Strategy<Value = usize> {
    prop_oneof![Just(2_000), Just(40_000), Just(1 << 30)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn plain_rows_come_out_as_a_sorted_set(share in shares(), pairs in vec((0..50u64, any::<u8>()), 0..9000)) {
        let row = |(key, value): (u64, u8)| (Plain { key: key << 57, value: value.into() }, vec![]);
        let mut rows: Vec<_> = pairs.into_iter().map(row).collect();
        let sorted = sort(share, &rows);
        rows.sort();
        rows.dedup();
        prop_assert_eq!(sorted, rows);
    }

    #[test]
    fn radix_sorts_as_comparing_does(count in 0..60_000u64, masks in any::<[[u64; 3]; 2]>(), thinning in 1..4usize) {
        // Few bits vary, and those may lie anywhere in either field.
        let [key_mask, value_mask] = masks.map(|masks| masks[..thinning].iter().fold(!0, |all, mask| all & mask) >> (masks[2] % 64));
        let row = |index| Plain { key: mix(index) & key_mask, value: mix(!index) & value_mask };
        let mut rows: Vec<_> = (0..count).map(row).collect();
        let mut compared = rows.clone();
        compared.sort_unstable();
        radix::sort(&mut rows, |&row| row);
        prop_assert!(rows == compared);
    }

    #[test]
    fn tails_stay_with_their_rows(share in shares(), mut rows in vec((0..9u64, vec(0..3u8, 0..400)), 0..200)) {
        let worded: Vec<_> = rows.iter().map(|(key, tail)| (Worded { key: *key }, tail.clone())).collect();
        let loaded: Vec<_> = rows.iter().map(|(key, tail)| (Loaded { key: *key }, tail.clone())).collect();
        rows.sort();
        let worded: Vec<_> = sort(share, &worded).into_iter().map(|(row, tail)| (row.key, tail)).collect();
        prop_assert_eq!(&worded, &rows);
        let mut loaded: Vec<_> = sort(share, &loaded).into_iter().map(|(row, tail)| (row.key, tail)).collect();
        prop_assert!(loaded.is_sorted_by_key(|row| row.0));
        loaded.sort();
        prop_assert_eq!(loaded, rows);
    }

    #[test]
    fn packed_fields_sort_as_tuples(a in ("[\0aé]{0,3}", 254..258u64), b in ("[\0aé]{0,3}", 254..258u64)) {
        let pack = |(text, word): &(String, u64)| Packer::default().start().text(text).word(*word).to_vec();
        prop_assert_eq!(pack(&a).cmp(&pack(&b)), a.cmp(&b));
        let packed = pack(&a);
        let mut fields = Unpacker(&packed);
        prop_assert_eq!((fields.text(&mut Vec::new()).to_owned(), fields.word()), a);
    }
}

#[test]
fn a_lookup_repeats_a_group_and_skips_what_is_absent() {
    let pool = pool(2_000);
    let mut rows = RowWriter::new(&pool);
    for (key, value) in [2, 5].into_iter().flat_map(|key| (0..300).map(move |value| (key, value))) {
        rows.push(Plain { key, value }, &[]).unwrap();
    }
    let mut lookup = rows.finish().lookup();
    let counts = [1, 2, 2, 3, 5, 5, 9].map(|key| {
        lookup.seek(key).unwrap();
        std::iter::from_fn(|| lookup.next().unwrap().map(drop)).count()
    });
    assert_eq!(counts, [0, 300, 300, 0, 300, 300, 0]);
    assert!(pool.spilled_bytes() > 0);
}

#[test]
fn a_lookup_that_leaps_finds_every_row_of_its_group() {
    // Enough pages for the index to thin itself out, and groups that span its entries.
    let keys = Vec::from_iter((0..200_000).map(|row| row / 50 * 3));
    let mut rows = RowWriter::new(&pool(2_000));
    keys.iter().for_each(|&key| rows.push(Plain { key, value: 0 }, &[]).unwrap());
    let rows = rows.finish();
    for step in [1, 7, 1000] {
        let mut lookup = rows.lookup();
        for key in (0..12_100).step_by(step) {
            lookup.seek(key).unwrap();
            let expected = if key % 3 == 0 && key < 12_000 { 50 } else { 0 };
            assert_eq!(lookup.count().unwrap(), expected, "{key}");
        }
    }
}

#[test]
fn a_failed_spill_names_its_directory() {
    let mut spill = SpillBuffer::new(&MemoryPool::new(0, "/no/such/place".as_ref()));
    let message = spill.append(&[0; 1000]).unwrap_err().to_string();
    assert!(message.contains("/no/such/place") && message.contains("temp_dir"), "{message}");
}
