//! Finding files, cutting them into splits, and reading records.
