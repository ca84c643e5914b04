//! Counts the clusters by size, and the duplicates by file.

use foldhash::HashMap;

use super::Observer;
use crate::error::Result;
use crate::exec::spill::row;
use crate::io::Corpus;
use crate::pipeline::results::Clusters;

row! {
    struct FileCount { file, worker, count };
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
        let ctx = self.ctx;
        let mut by_file = HashMap::<usize, u64>::default();
        clusters.each(|cluster, mut members| {
            while let Some((_, member)) = members.next()? {
                *by_file.entry(corpus.file_of(member.record)).or_default() +=
                    u64::from(member.record != cluster.first.record);
            }
            Ok(())
        })?;
        let mut counts = ctx.shuffle();
        for (file, count) in by_file {
            let row = FileCount { file: file as u64, worker: ctx.index as u64, count };
            counts.send(file % ctx.peers, row, &[])?;
        }
        let mut counts = counts.finish()?;
        while let Some((FileCount { file, mut count, .. }, _)) = counts.next()? {
            while let Some((more, _)) = counts.next_if(|more| more.file == file)? {
                count += more.count;
            }
            self.report_data.duplicates_in(&corpus.file_name(file as usize), count);
        }
        Ok(())
    }
}
