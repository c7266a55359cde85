//! Names that a registry keeps, for native processes.
