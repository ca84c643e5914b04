//! `check`: reads every block of a store, and tests that its tables agree with each other.
//!
//! Two tables that should hold the same rows in different orders are compared by sums of hashes.

use std::num::Wrapping;

use serde::{Deserialize, Serialize};

use super::bands::AllBands;
use super::files::{Name, Table, TableReader, word};
use super::{Kind, Manifest, Snapshot, name_key, pairs_among};
use crate::error::Result;
use crate::exec::{Runtime, WorkerContext, execute};
use crate::metric::Items;
use crate::plan::Hashing;
use crate::text::mix;

/// The number of edges whose nodes are fetched from object storage in one batch.
const EDGES_AT_ONCE: usize = 1024;

type Sum = Wrapping<u64>;

/// One worker's checksums and counts. In a sound store, each of the first five fields sums to zero
/// over all workers.
#[derive(Default, Serialize, Deserialize)]
struct Sums {
    bands: Sum,
    names: Sum,
    fingerprints: Sum,
    edges: Sum,
    members: Sum,
    records: Sum,
    empty: Sum,
    pairs: Sum,
    clusters: Sum,
    clustered: Sum,
}

fn hash(a: u64, b: u64) -> Sum {
    Wrapping(mix(mix(a) ^ b))
}

pub fn check(store: &Snapshot, runtime: &mut Runtime) -> Result<()> {
    let hashing = store.manifest.settings.hashing()?;
    let bands = AllBands::new(&store.manifest.settings, &hashing);
    execute(runtime, |ctx: &WorkerContext| {
        ctx.begin("check");
        let mut sums = Sums::default();
        store.check_parts(ctx)?;
        sums.add_tables(store, ctx)?;
        sums.add_items(store, ctx, &bands)?;
        sums.add_members(store, ctx)?;
        sums.pairs += check_edges(store, ctx, &hashing)?;
        fault(&ctx.gather(&sums)?, &store.manifest).map_or(Ok(()), |how| Err(store.damaged(how)))
    })
}

fn fault(sums: &[Sums], manifest: &Manifest) -> Option<&'static str> {
    let total = |sum: fn(&Sums) -> Sum| sums.iter().map(sum).sum::<Sum>().0;
    let stated = manifest.counts;
    let tests = [
        (total(|sums| sums.bands), 0, "its band keys are not those of its records"),
        (total(|sums| sums.names), 0, "its ids and its index of ids differ"),
        (total(|sums| sums.fingerprints), 0, "its items and their fingerprints differ"),
        (total(|sums| sums.edges), 0, "a pair is stored only one way round"),
        (total(|sums| sums.members), 0, "its clusters and their members differ"),
        (total(|sums| sums.records), manifest.records(), "it has the wrong number of records"),
        (total(|sums| sums.empty), stated.empty, "it has the wrong number of empty records"),
        (total(|sums| sums.pairs), stated.pairs, "it has the wrong number of pairs"),
        (total(|sums| sums.clusters), stated.clusters, "it has the wrong number of clusters"),
        (
            total(|sums| sums.clustered),
            stated.clustered,
            "it has the wrong number of records in clusters",
        ),
    ];
    tests.into_iter().find(|(found, expected, _)| found != expected).map(|(.., how)| how)
}

impl Sums {
    fn add_tables(&mut self, store: &Snapshot, ctx: &WorkerContext) -> Result<()> {
        Table::ALL.into_iter().filter(|&table| table != Table::Items).try_for_each(|table| {
            store.read(table).each_own(ctx, |key, sub, value| {
                self.add_row(table, key, sub, value);
                Ok(())
            })
        })
    }

    fn add_row(&mut self, table: Table, key: u64, sub: u64, value: &[u8]) {
        match table {
            Table::Bands => self.bands += hash(key, sub),
            Table::Names => {
                let Name { node, fingerprint, copy, label } = Name::decode(value);
                self.names += hash(key ^ label.unwrap_or(sub), node ^ mix(copy));
                self.records += 1;
                self.empty += u64::from(fingerprint == 0);
            }
            Table::Ids => {
                let (high, low) = name_key(value);
                self.names -= hash(high ^ low, key ^ mix(sub));
            }
            Table::Edges => {
                let score = word(value);
                self.edges += hash(key, mix(sub) ^ score) - hash(sub, mix(key) ^ score);
            }
            Table::Labels => {
                self.members += hash(key, sub);
                self.clusters += u64::from(key == sub);
            }
            Table::Clusters => self.members -= hash(sub, key),
            Table::Fingerprints => self.fingerprints += mix(sub),
            Table::Items | Table::PairChanges | Table::ClusterChanges | Table::Removed => {}
        }
    }

    /// Counts the records of the nodes in clusters, and the pairs within each of those nodes.
    fn add_members(&mut self, store: &Snapshot, ctx: &WorkerContext) -> Result<()> {
        let (mut ids, mut ahead) = (store.read(Table::Ids), store.read(Table::Labels));
        ahead.seek(store.own_keys(Table::Labels, ctx))?;
        ids.expect(move || Ok(ahead.next()?.map(|(node, ..)| node)));
        store.read(Table::Labels).each_own(ctx, |node, _, _| {
            let records = ids.count(node)?;
            self.clustered += records;
            if store.manifest.settings.kind() == Kind::Pairs {
                self.pairs += pairs_among(records);
            }
            Ok(())
        })
    }

    fn add_items(&mut self, store: &Snapshot, ctx: &WorkerContext, bands: &AllBands) -> Result<()> {
        let mut rows = store.read(Table::Items);
        rows.seek(store.own_keys(Table::Items, ctx))?;
        let next = |batch: &mut Items| {
            ctx.control.check()?;
            let Some((node, _, item)) = rows.next()? else { return Ok(None) };
            if store.manifest.shares_nodes() {
                self.fingerprints -= mix(node);
            }
            batch.push(&bytemuck::pod_collect_to_vec(item));
            Ok(Some(node))
        };
        bands.sketch(next, |_, node, keys| {
            self.bands -= keys.iter().map(|&key| hash(key, node)).sum::<Sum>();
            Ok(())
        })
    }
}

/// Reads the item, cluster label and ids of the node at one end of each edge being checked.
struct End<'a> {
    items: TableReader<'a>,
    labels: TableReader<'a>,
    ids: TableReader<'a>,
    item: Vec<u64>,
}

impl<'a> End<'a> {
    fn new(store: &'a Snapshot) -> Self {
        let [items, labels, ids] =
            [Table::Items, Table::Labels, Table::Ids].map(|table| store.read(table));
        Self { items, labels, ids, item: Vec::new() }
    }

    fn prefetch(&mut self, nodes: impl Iterator<Item = u64> + Clone) -> Result<()> {
        let tables = [&mut self.items, &mut self.labels, &mut self.ids];
        tables.into_iter().try_for_each(|table| table.prefetch(nodes.clone()))
    }

    /// Loads the node's item into `self.item`. Returns its cluster label, or `None` if the item or
    /// the label is missing.
    fn load(&mut self, node: u64) -> Result<Option<u64>> {
        let has_item = self.items.words(node, &mut self.item)?;
        Ok(self.labels.first(node)?.map(|(label, _)| label).filter(|_| has_item))
    }
}

/// Checks that the two nodes of each stored edge have the stored score and are in one cluster.
/// Returns the number of record pairs that the edges represent.
fn check_edges(store: &Snapshot, ctx: &WorkerContext, hashing: &Hashing) -> Result<Sum> {
    let (mut pairs, mut first, mut second) = (Sum::default(), End::new(store), End::new(store));
    let mut check = |edges: &mut Vec<[u64; 3]>| {
        first.prefetch(edges.iter().map(|&[a, ..]| a))?;
        second.prefetch(edges.iter().map(|&[_, b, _]| b))?;
        edges.drain(..).try_for_each(|[a, b, score]| {
            let label = first.load(a)?;
            let is_sound = label.is_some()
                && label == second.load(b)?
                && hashing.family.matches(&first.item, &second.item).map(f64::to_bits)
                    == Some(score);
            if !is_sound {
                return Err(store.damaged("a stored pair is not what its records make"));
            }
            pairs += first.ids.count(a)?.wrapping_mul(second.ids.count(b)?);
            Ok(())
        })
    };
    let mut edges = Vec::new();
    store.read(Table::Edges).each_own(ctx, |b, a, score| {
        edges.extend((a <= b).then(|| [a, b, word(score)]));
        if edges.len() < EDGES_AT_ONCE { Ok(()) } else { check(&mut edges) }
    })?;
    check(&mut edges)?;
    Ok(pairs)
}
