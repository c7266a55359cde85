//! What a process of the VM does in Rust by itself, with no proxy.

use super::Host;
use crate::methods::handle::registry;
use crate::process::panic;
use crate::term::Term;
use crate::term::make::{self, Maker};
use crate::term::plain::Plain;

impl Host {
    /// Says that this host is in the VM, where a handle's term can carry a resource.
    pub fn enter_vm(&self) {
        registry::enter_vm();
    }

    /// Runs `{Functions, Request}` on this thread, where `Functions` is `nil` for a handle's method.
    /// The reply is an `Err` if it must be encoded.
    pub fn apply(&self, order: &Term) -> Option<Result<Plain, Term>> {
        let [name, request] = order.tuple()?;
        let _runtime = self.runtime.executors().workers.enter();
        Some(Plain::new(self.library.apply(&name, request)))
    }

    /// Does what `binary_to_term` does, for what a host has written.
    pub fn decode<M: Maker>(bytes: &[u8], maker: &M) -> Option<M::Term> {
        make::decode(bytes, maker)
    }

    /// The VM has collected a term of a handle that has no server.
    pub fn release_handle(&self, id: u64) {
        self.drop_handle(|| registry::release(id));
    }

    /// The owner of a handle that has no server has ended.
    pub fn close_handle(&self, id: u64) {
        self.drop_handle(|| registry::close(id));
    }

    pub(super) fn close_handles(&self) {
        for id in registry::ids().into_iter().rev() {
            self.close_handle(id);
        }
    }

    fn drop_handle(&self, run: impl FnOnce()) {
        let _runtime = self.runtime.executors().workers.enter();
        if let Err(panic) = panic::catch(run) {
            tracing::error!("dropping the value of a handle failed with {}", panic.error());
        }
    }
}
