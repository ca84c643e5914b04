//! Tests each row operator against a naive version on vectors, both in memory and spilling to disk.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::error::Result;
use crate::exec::spill::{MemoryPool, Shape, SpillBuffer, radix};
use crate::exec::{Layout, Progress, Runtime, Supervisor, Topology, execute};
use crate::text::mix;

row! {
    struct Pair { key: Hash, value: u64 };
    struct Distinct { key: Hash, value: u64 } as Set;
    struct Loaded { key: u64 } with (Words, Text);
    struct Worded { key: u64 } sorted_by Bytes;
}

fn pool(share: usize) -> MemoryPool {
    MemoryPool::new(share, &std::env::temp_dir(), None)
}

fn sort<R: Row<Tail = ()>>(share: usize, rows: &[R]) -> Stream<R> {
    let mut sorter = Sorter::new(&pool(share));
    rows.iter().for_each(|&row| sorter.push(row, ()).unwrap());
    sorter.finish().unwrap()
}

fn list<R: Row>(mut rows: Stream<R>) -> Vec<R> {
    std::iter::from_fn(|| rows.next_head().unwrap()).collect()
}

fn shares() -> impl Strategy<Value = usize> {
    prop_oneof![Just(2_000), Just(40_000), Just(1 << 30)]
}

/// Generates fewer than `most` sorted rows, with repeated keys and repeated rows.
fn pairs(most: usize) -> impl Strategy<Value = Vec<Pair>> {
    vec((0..200u64, 0..40u64), 0..most).prop_map(|pairs| {
        let mut rows = Vec::from_iter(
            pairs.into_iter().map(|(key, value)| Pair { key: Hash(mix(key)), value }),
        );
        rows.sort();
        rows
    })
}

fn shuffled<T: Copy>(rows: &[T]) -> Vec<T> {
    let mut places = Vec::from_iter(0..rows.len());
    places.sort_by_key(|&place| mix(place as u64));
    places.into_iter().map(|place| rows[place]).collect()
}

struct Unwatched;

impl Supervisor for Unwatched {
    fn is_cancelled(&self) -> bool {
        false
    }

    fn show(&self, _: &Progress) {}

    fn warn(&self, _: String) {}

    fn exit(&self) -> Option<fn(&crate::error::Error) -> !> {
        None
    }
}

impl Partition for Unwatched {
    fn owner(&self, _: u64) -> usize {
        0
    }
}

fn on_workers<T: Send>(workers: usize, work: impl Fn(Dataflow) -> Result<T> + Sync) -> T {
    let layout = Layout::new(Topology::Alone, Some(workers), None).unwrap();
    let work = |ctx: &crate::exec::WorkerContext| work(Dataflow { ctx, partition: &Unwatched });
    Runtime::alone(layout, &Unwatched, |runtime| execute(runtime, work)).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_bag_keeps_its_repeats_and_a_set_does_not(share in shares(), rows in pairs(9000)) {
        prop_assert_eq!(&list(sort(share, &shuffled(&rows))), &rows);
        let mut distinct = Vec::from_iter(rows.iter().map(|&Pair { key, value }| Distinct { key, value }));
        let sorted = list(sort(share, &shuffled(&distinct)));
        distinct.dedup();
        prop_assert_eq!(sorted, distinct);
    }

    #[test]
    fn filters_and_joins_agree_with_their_twins(share in shares(), left in pairs(600), right in pairs(150)) {
        let (rows, other) = (|| sort(share, &left), sort(share, &right).into_rows().unwrap());
        let twin = |keeps: &dyn Fn(usize, Pair) -> bool| {
            Vec::from_iter(left.iter().enumerate().filter(|&(at, &row)| keeps(at, row)).map(|(_, &row)| row))
        };
        let is_in = |row: Pair| right.iter().any(|other| other.key == row.key);
        prop_assert_eq!(list(rows().semi_join(&other)?.read()), twin(&|_, row| is_in(row)));
        prop_assert_eq!(list(rows().anti_join(&other)?.read()), twin(&|_, row| !is_in(row)));
        let earlier = |at: usize| left[..at].iter().filter(|row| row.key == left[at].key).count();
        prop_assert_eq!(list(rows().top_per_key(2)?.read()), twin(&|at, _| earlier(at) < 2));

        let mut others = other.read();
        let found = rows().filter(|row| Ok(others.seek(row)?.is_some()))?;
        prop_assert_eq!(list(found.read()), twin(&|_, row| right.contains(&row)));

        let mut repeated = Vec::new();
        rows().each_repeated(|row| {
            repeated.push(row);
            Ok(())
        })?;
        prop_assert_eq!(repeated, twin(&|_, row| left.iter().filter(|other| other.key == row.key).count() > 1));

        let mut joined = Vec::new();
        rows().join(&other, |(a, ()), (b, ())| {
            joined.push((a, b));
            Ok(())
        })?;
        let all = left.iter().flat_map(|&a| right.iter().map(move |&b| (a, b)));
        prop_assert_eq!(joined, Vec::from_iter(all.filter(|(a, b)| a.key == b.key)));
    }

    #[test]
    fn groups_and_maps_agree_with_their_twins(share in shares(), rows in pairs(2000)) {
        // Groups of odd keys are left half read.
        let mut groups = Vec::new();
        sort(share, &rows).each_group(|first, group| {
            let count = if first.key.0 % 2 == 0 { group.count()? } else { group.next()?.map_or(0, |_| 1) };
            groups.push((first, count as usize));
            Ok(())
        })?;
        let twin = rows.chunk_by(|a, b| a.key == b.key).map(|all| (all[0], if all[0].key.0 % 2 == 0 { all.len() } else { 1 }));
        prop_assert_eq!(groups, Vec::from_iter(twin));

        let swap = |Pair { key, value }| Pair { key: Hash(value), value: key.0 };
        let mut swapped = Vec::from_iter(rows.iter().copied().map(swap));
        let stays_sorted = swapped.is_sorted_by_key(|row| row.key);
        prop_assert_eq!(sort(share, &rows).map(|row, (), out| out.push(swap(row), ())).is_ok(), stays_sorted);
        swapped.sort();
        prop_assert_eq!(list(sort(share, &rows).sort(|row, (), out| out.push(swap(row), ()))?), swapped);
    }

    #[test]
    fn an_exchange_brings_each_row_to_its_owner(workers in 1..20usize, rows in pairs(3000)) {
        let (received, sums) = on_workers(workers, |flow| {
            let own = Vec::from_iter(rows.iter().copied().skip(flow.index).step_by(flow.peers));
            let received = list(sort(1 << 30, &own).exchange(flow, |row, (), out| out.push(row, ()))?);
            let expected = Vec::from_iter(rows.iter().copied().filter(|row| flow.owner(row.key.0) == flow.index));
            let mut sums = vec![0; 1 + rows.len() % 7];
            own.iter().for_each(|row| sums[row.key.0 as usize % (1 + rows.len() % 7)] += row.value);
            flow.all_reduce(&mut sums, |a, b| a + b)?;
            Ok((flow.all(received == expected)?, flow.gather(&sums)?))
        });
        prop_assert!(received);
        let mut twin = BTreeMap::from_iter((0..1 + rows.len() % 7).map(|at| (at, 0)));
        rows.iter().for_each(|row| *twin.entry(row.key.0 as usize % (1 + rows.len() % 7)).or_default() += row.value);
        prop_assert_eq!(sums, vec![Vec::from_iter(twin.into_values()); workers]);
    }

    #[test]
    fn collectives_combine_in_the_order_of_the_workers(workers in 1..70usize, length in 0..40_000usize) {
        let all_agree = on_workers(workers, |flow| {
            let (index, order) = (flow.index as u64, Vec::from_iter(0..workers as u64));
            let mut table = Vec::from_iter((0..length / workers).map(|at| at as u32 + index as u32));
            flow.all_reduce(&mut table, u32::max)?;
            let agreements = [
                table.iter().zip(workers as u32 - 1..).all(|(&most, twin)| most == twin),
                flow.gather(&index)? == order,
                flow.reduce(&vec![index], |earlier, later| earlier.extend(later))? == order,
                flow.of_first(&(index + 7))? == 7,
                [flow.min(index + 3)?, flow.sum(index)?] == [3, order.iter().sum()],
            ];
            flow.gather(&agreements)
        });
        prop_assert_eq!(all_agree, vec![[true; 5]; workers]);
    }

    #[test]
    fn a_counter_counts_each_key_once_a_set(sets in vec(vec(0..300u64, 0..60), 0..200), most in 0..30u64) {
        let counts = on_workers(3, |flow| {
            let mut counter = Counter::new(flow);
            for set in sets.iter().skip(flow.index).step_by(3) {
                counter.add_set(set.iter().map(|&key| mix(key)))?;
            }
            let own = counter.held_by_over(most)?.read().collect(|row, ()| Some((row.key.0, row.count)))?;
            Ok(BTreeMap::from_iter(flow.gather(&own)?.concat()))
        });
        let twin = (0..300).map(|key| (mix(key), sets.iter().filter(|set| set.contains(&key)).count() as u64));
        prop_assert_eq!(counts, BTreeMap::from_iter(twin.filter(|&(_, count)| count > most)));
    }

    #[test]
    fn radix_sorts_as_comparing_does(count in 0..60_000u64, masks in any::<[[u64; 3]; 2]>(), thinning in 1..4usize) {
        // Few bits vary, and those may lie anywhere in either field.
        let [key_mask, value_mask] = masks.map(|masks| masks[..thinning].iter().fold(!0, |all, mask| all & mask) >> (masks[2] % 64));
        let row = |index| bytemuck::cast::<_, Shape<2, 0>>([mix(index) & key_mask, mix(!index) & value_mask]);
        let mut rows: Vec<_> = (0..count).map(row).collect();
        let mut compared = rows.clone();
        compared.sort_unstable();
        radix::sort(&mut rows, |&row| row);
        prop_assert!(rows == compared);
    }

    #[test]
    fn tails_stay_with_their_rows(share in shares(), mut rows in vec((0..9u64, "[aé]{0,200}", vec(0..3u64, 0..9)), 0..200)) {
        let (mut worded, mut loaded) = (Sorter::new(&pool(share)), Sorter::new(&pool(share)));
        for (key, text, words) in &rows {
            worded.push(Worded { key: *key }, text.as_bytes())?;
            loaded.push(Loaded { key: *key }, (words, text))?;
        }
        rows.sort();
        let texts = worded.finish()?.into_rows()?.read().collect(|row, bytes| Some((row.key, text(bytes).to_owned())))?;
        prop_assert_eq!(texts, Vec::from_iter(rows.iter().map(|row| (row.0, row.1.clone()))));
        let mut all = loaded.finish()?.collect(|row, (words, text)| Some((row.key, text.to_owned(), words.to_vec())))?;
        prop_assert!(all.is_sorted_by_key(|row| row.0));
        all.sort();
        prop_assert_eq!(all, rows);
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
fn a_lookup_that_leaps_or_repeats_finds_every_row_of_its_group() {
    // Enough pages for the index to thin itself out, and groups that span its entries.
    let (pool, keys) = (pool(2_000), (0..200_000).map(|row| Hash(row / 50 * 3)));
    let mut rows = RowWriter::new(&pool);
    keys.for_each(|key| rows.push(Pair { key, value: 0 }, ()).unwrap());
    let rows = rows.finish();
    assert!(pool.spilled_bytes() > 0);
    for step in [1, 7, 1000] {
        let mut lookup = rows.lookup();
        for key in (0..12_100).step_by(step).flat_map(|key| [key; 2]) {
            let expected = if key % 3 == 0 && key < 12_000 { 50 } else { 0 };
            assert_eq!(lookup.group(Hash(key)).unwrap().count().unwrap(), expected, "{key}");
        }
        assert!(lookup.group(Hash(0)).is_err());
    }
}

#[test]
fn many_sorters_together_keep_to_the_pool() {
    let (share, pool) = (1 << 20, pool(1 << 20));
    let mut sorters = Vec::from_iter((0..20).map(|_| Sorter::new(&pool)));
    for value in 0..400_000 {
        sorters[value as usize % 20].push(Pair { key: Hash(mix(value)), value }, ()).unwrap();
    }
    assert!((share / 2..=share).contains(&pool.peak_bytes()), "{}", pool.peak_bytes());
}

#[test]
fn a_failed_spill_names_its_directory() {
    let mut spill = SpillBuffer::new(&MemoryPool::new(0, "/no/such/place".as_ref(), None));
    let message = spill.append(&[0; 1000]).unwrap_err().to_string();
    assert!(message.contains("/no/such/place") && message.contains("temp_dir"), "{message}");
}
