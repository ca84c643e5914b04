//! The stages and the graph.
