//! Data that may outgrow memory.
