//! Plain functions, and a handle that has no server.

use erl_bridge::{Handle, Process, Result, Term, anyhow};

use super::Witness;

pub(super) struct Text;

#[erl_bridge::functions]
impl Text {
    /// Counts characters.
    pub fn width(text: &str) -> usize {
        text.chars().count()
    }

    pub fn echo(term: Term) -> Term {
        term
    }

    /// The OS process, whether a Rust process runs it, and the name that the OS has for its thread.
    pub fn place() -> (u32, bool, String) {
        let thread = std::fs::read_to_string("/proc/thread-self/comm").unwrap_or_default();
        (std::process::id(), Process::current().is_some(), thread)
    }

    #[dirty_cpu]
    pub fn place_cpu() -> (u32, bool, String) {
        Self::place()
    }

    #[dirty_io]
    pub fn place_io() -> (u32, bool, String) {
        Self::place()
    }

    pub fn fail() -> Result<()> {
        anyhow::bail!("as asked")
    }

    pub fn panic() {
        panic!("as asked")
    }

    pub fn abort() {
        std::process::abort()
    }

    pub fn buffer(key: u64) -> Handle<Buffer> {
        Handle::new(Buffer { text: String::new(), _witness: Witness::new(key, "buffer") })
    }

    pub fn dropped(key: u64) -> Vec<String> {
        super::dropped(key)
    }
}

pub(super) struct Buffer {
    text: String,
    _witness: Witness,
}

#[erl_bridge::handle]
impl Buffer {
    pub fn push(&mut self, more: &str) -> &str {
        self.text.push_str(more);
        &self.text
    }
}
