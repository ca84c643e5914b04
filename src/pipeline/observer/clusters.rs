//! Counts the clusters by size, and the duplicates and matches by file.

use foldhash::HashMap;

use super::Observer;
use crate::error::Result;
use crate::exec::spill::row;
use crate::io::Corpus;
use crate::pipeline::results::Clusters;
use crate::report::ReportData;

row! {
    /// Of some records of a file that one worker has seen, `count` were of the kind sought.
    struct FileCount { file, worker, count, total };
}

impl Observer<'_> {
    /// `has_all_edges` says that every pair was looked for, so that a chain can be told from a
    /// cluster whose members are all alike.
    pub fn clusters(&mut self, clusters: &Clusters, has_all_edges: bool) -> Result<()> {
        self.ctx.begin("report");
        let (mut count, mut members) = (0, 0);
        clusters.each(|cluster, _| {
            let edges = has_all_edges.then_some(cluster.edges);
            self.report_data.cluster(cluster.first.record, cluster.size, cluster.items, edges);
            (count, members) = (count + 1, members + cluster.size);
            Ok(())
        })?;
        self.summary.clusters = self.ctx.sum(count)?;
        self.summary.clustered = self.ctx.sum(members)?;
        Ok(())
    }

    /// Counts, for each file, its records that are in a cluster but not the first of it.
    pub fn duplicates_by_file(&mut self, clusters: &Clusters, corpus: &Corpus) -> Result<()> {
        let mut by_file = HashMap::<usize, u64>::default();
        clusters.each(|cluster, mut members| {
            while let Some((_, member)) = members.next()? {
                *by_file.entry(corpus.file_of(member.record)).or_default() +=
                    u64::from(member.record != cluster.first.record);
            }
            Ok(())
        })?;
        let by_file = by_file.into_iter().map(|(file, count)| (file, count, 0));
        self.sum_by_file(by_file, |data, file, count, _| {
            data.duplicates_in(&corpus.file_name(file), count)
        })
    }

    /// Takes files of `--against`, each with how many of how many records had a match.
    pub fn matched_by_file(
        &mut self,
        corpus: &Corpus,
        by_file: Vec<(usize, u64, u64)>,
    ) -> Result<()> {
        self.summary.matched = Some(self.ctx.sum(by_file.iter().map(|file| file.1).sum())?);
        self.sum_by_file(by_file, |data, file, count, total| {
            data.matched_in(&corpus.file_name(file), count, total)
        })
    }

    /// Shows each file at one worker, with the sums of its two counts over all workers.
    fn sum_by_file(
        &mut self,
        by_file: impl IntoIterator<Item = (usize, u64, u64)>,
        note: impl Fn(&mut ReportData, usize, u64, u64),
    ) -> Result<()> {
        let (ctx, mut counts) = (self.ctx, self.ctx.shuffle());
        for (file, count, total) in by_file {
            counts.send(
                file % ctx.peers,
                FileCount { file: file as u64, worker: ctx.index as u64, count, total },
                &[],
            )?;
        }
        let mut counts = counts.finish()?;
        while let Some((FileCount { file, mut count, mut total, .. }, _)) = counts.next()? {
            while let Some((more, _)) = counts.next_if(|more| more.file == file)? {
                (count, total) = (count + more.count, total + more.total);
            }
            note(&mut self.report_data, file as usize, count, total);
        }
        Ok(())
    }
}
