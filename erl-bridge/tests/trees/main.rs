//! Whole trees with no BEAM, under tokio's paused clock: hours pass at once, and times are exact.

mod backoff;
mod dynamic;
mod fixed;
mod world;
