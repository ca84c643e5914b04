//! `gram:N` shingles: runs of N characters within each part of a text between white space.

use super::rules::{self, Class};
use super::runs::Runs;
use super::table::CharInfo;
use super::{RawText, hash};

/// Appends the hash of each `gram:N` shingle of `text` to `shingles`.
#[inline(always)]
pub fn hash(text: RawText<'_>, runs: &mut Runs, shingles: &mut Vec<u64>) {
    // Where in `shingles` the current part (the text between two white spaces) starts. A part may
    // continue from one piece of the text into the next.
    let mut part_start = None;
    for piece in text.pieces() {
        for character in rules::normalise(&piece.unescaped()).chars() {
            if CharInfo::of(character).class() != Class::Separator {
                if part_start.is_none() {
                    part_start = Some(shingles.len());
                    runs.units().push(hash::character(' '));
                }
                runs.units().push(hash::character(character));
            } else if let Some(start) = part_start.take_if(|_| character.is_whitespace()) {
                end_part(start, runs, shingles);
            }
        }
        runs.emit(shingles);
    }
    if let Some(start) = part_start {
        end_part(start, runs, shingles);
    }
}

#[inline(always)]
fn end_part(start: usize, runs: &mut Runs, shingles: &mut Vec<u64>) {
    runs.units().push(hash::character(' '));
    runs.emit(shingles);
    if shingles.len() == start {
        shingles.extend(runs.finish());
    }
    runs.units().clear();
}
