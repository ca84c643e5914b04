//! Reads and writes the manifest of store formats 1 and 2. That manifest has one list of segments
//! for all tables, and a segment's files divide the keys into equal ranges.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, from_value, json, to_value};

use super::Manifest;
use super::files::{Part, PartList, Segment, Stack, Tree, keys_of_range};

#[derive(Serialize, Deserialize)]
struct LegacySegment {
    /// The segment's files, whose number is a power of two.
    parts: Vec<LegacyPart>,
}

#[derive(Serialize, Deserialize)]
struct LegacyPart {
    name: String,
    bytes: u64,
    trees: Vec<Tree>,
}

impl LegacySegment {
    fn of(segment: &Segment) -> Self {
        let part = |Part { name, bytes, trees, .. }| LegacyPart { name, bytes, trees };
        Self { parts: segment.inline_parts().cloned().map(part).collect() }
    }

    fn into_segment(self) -> Option<Segment> {
        let count = Some(self.parts.len()).filter(|count| count.is_power_of_two())?;
        let parts =
            self.parts.into_iter().enumerate().map(|(at, LegacyPart { name, bytes, trees })| {
                let (first, last) = keys_of_range(at, count).into_inner();
                Part { name, bytes, first, last, trees }
            });
        Some(Segment::of([PartList::inline(parts.collect())]))
    }
}

pub fn decode(json: &str) -> Option<Manifest> {
    let mut store: Map<String, Value> = serde_json::from_str(json).ok()?;
    let segments: Vec<LegacySegment> = from_value(store.remove("segments")?).ok()?;
    let segments = segments.into_iter().map(LegacySegment::into_segment).collect::<Option<_>>()?;
    if let Some(feed) = store.get_mut("feed").and_then(|feed| feed.get_mut("segment")) {
        *feed = to_value(from_value::<LegacySegment>(feed.take()).ok()?.into_segment()?).ok()?;
    }
    store.insert("tables".into(), json!([]));
    let stacks = vec![Stack { table: None, segments }];
    Some(Manifest { stacks, ..from_value(store.into()).ok()? })
}

pub fn encode(manifest: &Manifest) -> serde_json::Result<Map<String, Value>> {
    let mut store: Map<String, Value> = from_value(to_value(manifest)?)?;
    let segments = manifest.stacks.iter().flat_map(|stack| &stack.segments);
    store.shift_remove("tables");
    store.insert("segments".into(), to_value(Vec::from_iter(segments.map(LegacySegment::of)))?);
    if let Some(feed) = &manifest.feed {
        store["feed"]["segment"] = to_value(LegacySegment::of(&feed.segment))?;
    }
    Ok(store)
}
