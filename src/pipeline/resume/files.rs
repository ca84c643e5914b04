//! Writes the files of `kept/` that no earlier attempt finished, and publishes the result.
//!
//! A finished file is noted in a *receipt*, with its draft. Any two drafts of one file hold the
//! same records, so it does not matter which attempt wrote the one that is published.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use twox_hash::XxHash3_64;

use super::Resume;
use super::stage::Stage;
use crate::error::{Error, Result};
use crate::exec::spill::row;
use crate::io::output::ResultDir;
use crate::io::output::folder::Draft;
use crate::pipeline::Observer;
use crate::pipeline::results::kept::{Gaps, KeptWriter, writer_of};

/// A receipt costs a sync, so small files share one, up to this much work.
const RECEIPT_EVERY: Duration = Duration::from_secs(1);
const RECEIPT_EVERY_BYTES: u64 = 4 << 20;

row! {
    /// The tail is a draft of the file, as JSON.
    struct Receipt { file } + Payload;
}

type Drafts = Vec<(PathBuf, Draft)>;

impl Resume<'_> {
    /// Writes `kept/` where there are `gaps`, and gives every file of the result its name.
    pub fn finish(self, gaps: Option<Gaps>, observer: &mut Observer) -> Result<()> {
        let (ctx, Some(directory)) = (self.input.ctx, self.directory) else { return Ok(()) };
        let mut writer =
            gaps.map(|gaps| KeptWriter::new(self.input, gaps, directory)).transpose()?;
        if self.work.is_none() {
            return writer.map_or(Ok(()), KeptWriter::write_all);
        }
        let kept =
            writer.as_mut().map(|writer| self.write_missing(writer, observer)).transpose()?;
        ctx.begin("publish");
        ctx.barrier()?;
        ctx.control.check_awake()?;
        directory.publish(&[self.parts, kept.unwrap_or_default()].concat())?;
        writer.map_or(Ok(()), KeptWriter::sync)
    }

    /// Gives a draft for each of this worker's files that is not left out altogether.
    fn write_missing(&self, writer: &mut KeptWriter, observer: &mut Observer) -> Result<Drafts> {
        let ctx = self.input.ctx;
        let names = self.input.corpus.kept_names().into_iter();
        let names = names
            .fold(0, |hash, name| XxHash3_64::oneshot_with_seed(hash, name.as_os_str().as_bytes()));
        let found = self.result_stage("files", &names.to_le_bytes());
        let (_, directory, stage) =
            found.ok_or_else(|| Error::internal("there is nothing to resume"))?;
        let own: BTreeMap<_, _> =
            writer.files().map(|(file, name)| (file, ResultDir::kept_name(name))).collect();
        let mut drafts = load_receipts(&stage, &own, directory)?;
        observer.summary.resumed_files = ctx.sum(drafts.len() as u64)?;

        let missing: Vec<_> =
            own.keys().copied().filter(|file| !drafts.contains_key(file)).collect();
        let (mut unnoted, mut bytes, mut since) = (Vec::new(), 0, Instant::now());
        for &file in &missing {
            bytes += writer.write(file)?;
            unnoted.push(file);
            if bytes >= RECEIPT_EVERY_BYTES
                || since.elapsed() >= RECEIPT_EVERY
                || Some(&file) == missing.last()
            {
                let mut taken: BTreeMap<_, _> = directory
                    .take_drafts(unnoted.iter().map(|file| own[file].clone()))?
                    .into_iter()
                    .collect();
                let finished: Vec<_> = unnoted
                    .drain(..)
                    .filter_map(|file| Some((file, taken.remove(&own[&file])?)))
                    .collect();
                write_receipt(&stage, &finished)?;
                drafts.extend(finished);
                (bytes, since) = (0, Instant::now());
            }
        }
        stage.folder.sync(&[])?;
        Ok(drafts.into_iter().map(|(file, draft)| (own[&file].clone(), draft)).collect())
    }
}

fn write_receipt(stage: &Stage, drafts: &[(usize, Draft)]) -> Result<()> {
    let mut receipt =
        stage.create(&stage.directory.join(format!("{:016x}", rand::random::<u64>())))?;
    for (file, draft) in drafts {
        let draft = serde_json::to_vec(draft).map_err(Error::internal)?;
        receipt.push(0, Receipt { file: *file as u64 }, &draft)?;
    }
    receipt.seal()
}

/// Collective. One draft for each of `own` files that has any. A file's other drafts are discarded.
fn load_receipts(
    stage: &Stage,
    own: &BTreeMap<usize, PathBuf>,
    directory: &ResultDir,
) -> Result<BTreeMap<usize, Draft>> {
    let ctx = stage.ctx;
    let mut receipts = ctx.shuffle();
    let is_own =
        |name: &str| u64::from_str_radix(name, 16).is_ok_and(|hash| ctx.owner(hash) == ctx.index);
    for (name, _) in stage.folder.list(&stage.directory, &is_own)? {
        if stage.is_whole(&name)? {
            let mut send =
                |row: Receipt, draft: &[u8]| receipts.send(writer_of(row.file, ctx), row, draft);

            stage.read(&name, |_, batch| batch.rows(&mut send))?;
        }
    }
    let (mut receipts, mut drafts, mut spare) = (receipts.finish()?, BTreeMap::new(), Vec::new());
    while let Some((Receipt { file }, draft)) = receipts.next()? {
        let (file, draft) =
            (file as usize, serde_json::from_slice(draft).map_err(Error::internal)?);
        match own.get(&file) {
            Some(name) if !drafts.contains_key(&file) && directory.can_publish(name, &draft)? => {
                drafts.insert(file, draft);
            }
            _ => spare.push(draft),
        }
        ctx.tick()?;
    }
    directory.folder().discard(&spare).map(|()| drafts)
}
