//! Counts the clusters by size, and the duplicates and matches by file.

use std::collections::BTreeMap;

use super::Observer;
use crate::error::Result;
use crate::exec::rows::row;
use crate::io::Corpus;
use crate::pipeline::results::Clusters;
use crate::pipeline::rows::FileId;
use crate::report::ReportData;

row! {
    /// Of `total` records of a file that one worker has seen, `count` are duplicates, or have a match.
    struct FileCount { file: FileId, count: u64, total: u64 };
}

impl Observer<'_> {
    /// `has_all_edges` says that every pair was looked for, so that a chain can be told from a
    /// cluster whose members are all alike.
    pub fn clusters(&mut self, clusters: &Clusters, has_all_edges: bool) -> Result<()> {
        self.flow.begin("report");
        let (mut count, mut members) = (0, 0);
        clusters.each(|cluster, _| {
            let edges = has_all_edges.then_some(cluster.edges);
            self.report_data.cluster(cluster.first.0, cluster.size, cluster.nodes, edges);
            (count, members) = (count + 1, members + cluster.size);
            Ok(())
        })?;
        self.summary.clusters = self.flow.sum(count)?;
        self.summary.clustered = self.flow.sum(members)?;
        Ok(())
    }

    /// Counts, for each file, its records that are in a cluster but not the first of it.
    pub fn duplicates_by_file(&mut self, clusters: &Clusters, corpus: &Corpus) -> Result<()> {
        let mut by_file = BTreeMap::<usize, [u64; 2]>::new();
        clusters.each(|cluster, members| {
            members.each_head(|member| {
                let counts = by_file.entry(corpus.file_of(member.record.0)).or_default();
                counts[0] += u64::from(member.record != cluster.first);
                Ok(())
            })
        })?;
        self.sum_by_file(by_file, |data, file, count, _| {
            data.duplicates_in(&corpus.file_name(file), count)
        })
    }

    /// Takes files of `--against`, each with how many of how many records had a match.
    pub fn matched_by_file(
        &mut self,
        corpus: &Corpus,
        by_file: BTreeMap<usize, [u64; 2]>,
    ) -> Result<()> {
        self.summary.matched = Some(self.flow.sum(by_file.values().map(|counts| counts[0]).sum())?);
        self.sum_by_file(by_file, |data, file, count, total| {
            data.matched_in(&corpus.file_name(file), count, total)
        })
    }

    /// Shows each file at one worker, with the sums of its two counts over all workers.
    fn sum_by_file(
        &mut self,
        by_file: BTreeMap<usize, [u64; 2]>,
        note: impl Fn(&mut ReportData, usize, u64, u64),
    ) -> Result<()> {
        let mut counts = self.flow.exchange(|counts| {
            by_file.into_iter().try_for_each(|(file, [count, total])| {
                counts.push(FileCount { file: FileId(file as u64), count, total }, ())
            })
        })?;
        counts.each_group(|FileCount { file, .. }, counts| {
            let (mut count, mut total) = (0, 0);
            counts
                .each(|more, ()| Ok((count, total) = (count + more.count, total + more.total)))?;
            note(&mut self.report_data, file.0 as usize, count, total);
            Ok(())
        })
    }
}
