//! Servers, handles and plain functions that the macros make.

mod desk;
mod ledger;
mod local;
mod text;

use std::collections::BTreeMap;
use std::sync::Mutex;

use erl_bridge::Library;

pub(crate) fn export(library: Library) -> Library {
    library
        .server::<desk::Desk>("desk")
        .supervisor("desks", desk::pair)
        .server::<ledger::Ledger>("typed_ledger")
        .server::<local::Local>("local")
        .functions::<text::Text>("text")
}

/// What has been dropped, under a key that each test chooses.
static DROPPED: Mutex<BTreeMap<u64, Vec<String>>> = Mutex::new(BTreeMap::new());

/// Notes its own drop.
struct Witness {
    key: u64,
    note: String,
}

impl Witness {
    fn new(key: u64, note: impl ToString) -> Self {
        Self { key, note: note.to_string() }
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        DROPPED.lock().unwrap().entry(self.key).or_default().push(std::mem::take(&mut self.note));
    }
}

fn dropped(key: u64) -> Vec<String> {
    DROPPED.lock().unwrap().get(&key).cloned().unwrap_or_default()
}
