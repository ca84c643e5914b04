//! `check`: reads every block of a store, and tests that its tables agree with each other.
//!
//! Two tables that should hold the same rows in different orders are compared by sums of hashes.

use std::num::Wrapping;
use std::ops::RangeInclusive;

use super::files::Table;
use super::update::admit::entry;
use super::update::edges::score_bits;
use super::{Snapshot, name_key, own_shards};
use crate::dataflow::{Crew, execute};
use crate::error::Result;
use crate::lsh::{Hashing, Items, Sketcher};
use crate::runtime::Team;
use crate::text::mix;

/// What each balance shows when it is not zero.
const FAULTS: [&str; 9] = [
    "its band keys are not those of its records",
    "its ids and its index of ids differ",
    "a pair is stored only one way round",
    "its clusters and their members differ",
    "it has the wrong number of records",
    "it has the wrong number of empty records",
    "it has the wrong number of pairs",
    "it has the wrong number of clusters",
    "it has the wrong number of records in clusters",
];

#[derive(Default)]
struct Balances {
    bands: Wrapping<u64>,
    names: Wrapping<u64>,
    edges: Wrapping<u64>,
    members: Wrapping<u64>,
    /// Records, empty ones, pairs, clusters, and records in clusters.
    counts: [u64; 5],
}

fn hash(a: u64, b: u64) -> Wrapping<u64> {
    Wrapping(mix(mix(a) ^ b))
}

pub fn check(store: &Snapshot, team: &mut Team) -> Result<()> {
    let (manifest, hashing) = (&store.manifest, store.manifest.settings.hashing()?);
    let rungs = manifest.settings.rung_sketchers(&*hashing.family);
    let sketchers: Vec<_> =
        [&hashing.sketcher].into_iter().chain(&rungs).map(|sketcher| &**sketcher).collect();
    let stated = [
        manifest.records(),
        manifest.counts.empty,
        manifest.counts.pairs,
        manifest.counts.clusters,
        manifest.counts.clustered,
    ];
    execute(team, |crew: &Crew| {
        crew.begin("check");
        let mut balances = Balances::default();
        for shard in own_shards(crew) {
            balances.add_tables(store, &shard)?;
            balances.add_items(store, &shard, &sketchers)?;
            check_pairs(store, &shard, &hashing)?;
            crew.tick()?;
        }
        let Balances { bands, names, edges, members, counts } = balances;
        let sums = crew.gather(&[&[bands.0, names.0, edges.0, members.0][..], &counts].concat())?;
        let expected = [&[0; 4][..], &stated].concat();
        let is_off = |&index: &usize| {
            sums.iter().map(|sums| Wrapping(sums[index])).sum::<Wrapping<u64>>().0
                != expected[index]
        };
        (0..FAULTS.len()).find(is_off).map_or(Ok(()), |index| Err(store.damaged(FAULTS[index])))
    })
}

impl Balances {
    fn add_tables(&mut self, store: &Snapshot, shard: &RangeInclusive<u64>) -> Result<()> {
        for table in Table::ALL.into_iter().filter(|&table| table != Table::Items) {
            let mut rows = store.read(table);
            rows.seek(shard.clone())?;
            while let Some((key, sub, value)) = rows.next()? {
                match table {
                    Table::Bands => self.bands += hash(key, sub),
                    Table::Names => {
                        let [node, print] = entry(value);
                        self.names += hash(key ^ sub, node);
                        self.counts[0] += 1;
                        self.counts[1] += u64::from(print == 0);
                    }
                    Table::Ids => {
                        let (high, low) = name_key(value);
                        self.names -= hash(high ^ low, key);
                    }
                    Table::Edges => {
                        self.edges += hash(key, mix(sub) ^ score_bits(value))
                            - hash(sub, mix(key) ^ score_bits(value));
                        self.counts[2] += u64::from(sub < key);
                    }
                    Table::Labels => {
                        self.members += hash(key, sub);
                        self.counts[3] += u64::from(key == sub);
                        self.counts[4] += 1;
                    }
                    Table::Clusters => self.members -= hash(sub, key),
                    Table::Items | Table::PairChanges | Table::ClusterChanges => {}
                }
            }
        }
        Ok(())
    }

    fn add_items(
        &mut self,
        store: &Snapshot,
        shard: &RangeInclusive<u64>,
        sketchers: &[&dyn Sketcher],
    ) -> Result<()> {
        let (mut rows, mut nodes, mut batch, mut keys) =
            (store.read(Table::Items), Vec::new(), Items::default(), Vec::new());
        rows.seek(shard.clone())?;
        loop {
            while nodes.len() < 128
                && batch.bytes() < 256 << 10
                && let Some((node, _, value)) = rows.next()?
            {
                nodes.push(node);
                batch.push(&bytemuck::pod_collect_to_vec(value));
            }
            if nodes.is_empty() {
                return Ok(());
            }
            for sketcher in sketchers {
                keys.clear();
                sketcher.sketch(&batch, &mut keys);
                for (&node, keys) in nodes.iter().zip(keys.chunks(keys.len() / nodes.len())) {
                    self.bands -= keys.iter().map(|&key| hash(key, node)).sum::<Wrapping<u64>>();
                }
            }
            nodes.clear();
            batch.clear();
        }
    }
}

/// Compares the two records of every pair again, and sees that they are in one cluster.
fn check_pairs(store: &Snapshot, shard: &RangeInclusive<u64>, hashing: &Hashing) -> Result<()> {
    let mut edges = store.read(Table::Edges);
    let mut sides = [(); 2].map(|()| {
        (
            store.read_cached(Table::Items, 1 << 20),
            store.read_cached(Table::Labels, 1 << 20),
            Vec::new(),
        )
    });
    edges.seek(shard.clone())?;
    while let Some((b, a, value)) = edges.next()? {
        if a > b {
            continue;
        }
        let mut labels = [None; 2];
        for ((items, stored, item), (node, label)) in
            sides.iter_mut().zip([a, b].into_iter().zip(&mut labels))
        {
            let has_item = items.words(node, item)?;
            *label = stored.first(node)?.map(|(label, _)| label).filter(|_| has_item);
        }
        if labels[0].is_none()
            || labels[0] != labels[1]
            || hashing.family.matches(&sides[0].2, &sides[1].2).map(f64::to_bits)
                != Some(score_bits(value))
        {
            return Err(store.damaged("a stored pair is not what its records make"));
        }
    }
    Ok(())
}
