//! Threads, processes and hosts: starting them, joining them, and failing together.
