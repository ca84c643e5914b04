//! Counts the clusters by size, and the duplicates and matches by file.

use std::collections::BTreeMap;

use super::Observer;
use crate::error::Result;
use crate::exec::rows::{Counter, KeyCount};
use crate::io::Corpus;
use crate::pipeline::results::Clusters;
use crate::report::{FileCount, Losses};

impl Observer<'_> {
    /// Counts the clusters for the summary and the report. `has_all_edges` means that the search
    /// looked for every pair, so edge counts can tell a chain from a cluster whose members all
    /// match.
    pub fn clusters(&mut self, clusters: &Clusters, has_all_edges: bool) -> Result<()> {
        self.flow.begin("report");
        let (mut count, mut members) = (0, 0);
        clusters.each(|cluster, _| {
            let edges = has_all_edges.then_some(cluster.edges);
            self.report_data.cluster(cluster.first.0, cluster.size, cluster.nodes, edges);
            (count, members) = (count + 1, members + cluster.size);
            Ok(())
        })?;
        [self.summary.clusters, self.summary.clustered] = self.flow.sums([count, members])?;
        Ok(())
    }

    /// Counts, for each input file, its records that are in a cluster. Without `--against`, a
    /// cluster's first record is not counted, because it is the original.
    pub fn duplicates_by_file(&mut self, clusters: &Clusters, corpus: &Corpus) -> Result<()> {
        let (mut by_file, is_one_side) =
            (Counter::new(self.flow), corpus.against_files().is_empty());
        clusters.each(|cluster, members| {
            members.each_head(|member| {
                let file = corpus.file_of(member.record.0);
                let is_duplicate = match is_one_side {
                    true => member.record != cluster.first,
                    false => corpus.own_files().contains(&file),
                };
                by_file.add_set(is_duplicate.then_some(file as u64).into_iter())
            })
        })?;
        by_file.held_by_over(0)?.for_each(|KeyCount { key, count }, ()| {
            self.report_data.duplicates_in(&corpus.file_name(key.0 as usize), count)
        })
    }

    /// Adds to the summary how many records of each `--against` file had a match. `by_file` has
    /// this worker's counts for each file, as `[matched, total]`.
    pub fn matched_by_file(
        &mut self,
        corpus: &Corpus,
        by_file: BTreeMap<usize, [u64; 2]>,
    ) -> Result<()> {
        let own = corpus.against_files().map(|file| by_file.get(&file).copied().unwrap_or([0; 2]));
        let mut counts = Vec::from_iter(own);
        self.flow.all_reduce(counts.as_flattened_mut(), u64::saturating_add)?;
        self.summary.matched = Some(counts.iter().map(|[matched, _]| matched).sum());
        let files = corpus.against_files().zip(counts).map(|(file, [matched, documents])| {
            FileCount { file: corpus.file_name(file), documents, matched }
        });
        self.summary.against = Some(files.collect());
        Ok(())
    }

    /// Stores for the report how many records each input source lost to each other. Only worker 0's
    /// `losses` is used.
    pub fn losses(&mut self, losses: Losses) -> Result<()> {
        self.report_data.losses = self.flow.of_first(&losses)?;
        Ok(())
    }
}
