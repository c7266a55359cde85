//! The runtime in a program with no BEAM, through the public API alone.

mod agents;
mod calls;
mod methods;
mod processes;
mod registries;
mod servers;
mod signals;
mod support;
mod task_supervisors;
mod tasks;
mod work;
