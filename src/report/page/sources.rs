//! The report's charts of how many records each input lost, and how many records of each
//! `--against` file have a match.

use std::cmp::Reverse;

use super::Report;
use crate::humanize::{grouped, percent};
use crate::report::SourceCount;
use crate::report::charts::cut_short;
use crate::report::data::label;
use crate::report::html::escaped;
use crate::report::losses::SOURCES_SHOWN;

const FILES_SHOWN: usize = 40;

/// HTML for a name and a bar that shows `first` and `second`, in two colours, as shares of `whole`.
fn share(name: &str, [first, second]: [u64; 2], whole: u64) -> String {
    format!(
        "<div class='ends share'><code>{}</code><span class=number>{} of {} ({})</span></div>\
         <div class=whole><i style='width:{}'></i><i class=other style='width:{}'></i></div>",
        escaped(&label(name)),
        grouped(first + second),
        grouped(whole),
        percent(first + second, whole),
        percent(first, whole),
        percent(second, whole),
    )
}

impl Report<'_> {
    pub(super) fn losses(&self) -> String {
        let (sources, losses) = (self.summary.sources.as_deref(), &self.report_data.losses);
        let sources = sources.unwrap_or_default();
        if sources.len() < 2 && losses.of(0).to_others.is_empty() {
            return String::new();
        }
        let mut shown = Vec::from_iter(sources.iter().enumerate());
        shown.sort_by_key(|(_, source)| Reverse(source.removed));
        shown.truncate(SOURCES_SHOWN);
        shown.sort_by_key(|&(place, _)| place);
        let row = |&(place, SourceCount { source, documents, removed }): &(usize, &SourceCount)| {
            let loss = losses.of(place);
            let named: u64 = loss.to_others.iter().map(|(records, _)| records.0).sum();
            let others = (loss.to_others.iter())
                .map(|(records, name)| (records.0, format!("<code>{}</code>", escaped(name))));
            let keepers = [(loss.to_itself, "itself".into())].into_iter().chain(others);
            let rest = (removed - loss.to_itself - named, "others, listed in losses/".into());
            let keepers = keepers.chain([rest]).filter(|(records, _)| *records > 0);
            let keepers = keepers.map(|(records, name)| format!("{} to {name}", grouped(records)));
            format!(
                "{}<div class=note>{}</div>",
                share(source, [loss.to_itself, removed - loss.to_itself], *documents),
                Vec::from_iter(keepers).join(", ")
            )
        };
        format!(
            "<div><h3>What each source lost</h3><p class='note key'><i></i> to itself \
             <i class=other></i> to another source</p>{}{}</div>",
            shown.iter().map(row).collect::<String>(),
            cut_short(shown.len(), sources.len() as u64, "sources that lost most", "losses/")
        )
    }

    pub(super) fn matched_files(&self) -> String {
        let Some(files) = &self.summary.against else { return String::new() };
        let mut shown = Vec::from_iter(files);
        shown.sort_by_key(|file| Reverse(file.matched));
        shown.truncate(FILES_SHOWN);
        let rows = shown.iter().map(|file| share(&file.file, [0, file.matched], file.documents));
        format!(
            "<div><h3>How much of the other side was found</h3>\
             <p class=note>The records of each file that have a match.</p>{}{}</div>",
            rows.collect::<String>(),
            cut_short(shown.len(), files.len() as u64, "files with most matches", "summary.json")
        )
    }
}
