//! Sets under Jaccard similarity.
