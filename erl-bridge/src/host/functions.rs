//! What a process of the VM does in Rust by itself, with no proxy.

use super::Host;
use crate::methods::handle::registry::{self, PlainHandle};
use crate::methods::in_caller::{Arguments, Order};
use crate::term::Term;
use crate::term::env::lazy::{self, MakeReply};
use crate::term::env::sink::Made;
use crate::term::env::{Env, Word, atoms, identity, make};

impl Host {
    /// Says that this host is in the VM, where a handle's term can carry a resource and a reply can
    /// be made as the VM's own term.
    pub fn enter_vm(&mut self, env: &dyn Env, make_reply: MakeReply) {
        registry::enter_vm();
        lazy::make_replies_with(make_reply);
        let names = self.library.functions.iter();
        self.functions = names.map(|block| atoms::any(env, block.name.as_str())).collect();
    }

    /// Takes the `{Node, Creation}` that this host is to see as the VM's from now on.
    pub fn keep_to(&self, identity: &Term) {
        identity::keep_to(identity);
    }

    /// Runs a function on this thread. Its target is the name of its block, or else what `handle` finds.
    /// Gives `None`, and has run nothing, if the call must be [encoded](Self::apply_encoded).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn apply<'h>(
        &self,
        env: &dyn Env,
        [target, index, name, list]: [Word; 4],
        handle: impl FnOnce() -> Option<&'h PlainHandle>,
    ) -> Option<Made> {
        let index = env.get_integer(index)?.try_into().ok()?;
        let order = &mut Order { name, index, arguments: Arguments { env, list } };
        let _runtime = self.runtime.executors().workers.enter();
        match self.functions.iter().position(|block| *block == Some(target)) {
            Some(block) => (self.library.functions[block].in_caller)(order),
            None => handle()?.call(order),
        }
    }

    /// Runs `{Functions, Request}` on this thread, where `Functions` is `nil` for a handle's method.
    pub fn apply_encoded(&self, order: &Term) -> Option<Term> {
        let [name, request] = order.tuple()?;
        let _runtime = self.runtime.executors().workers.enter();
        Some(self.library.apply(&name, request))
    }

    /// Does what `binary_to_term` does, for what a host has written.
    pub fn decode(env: &impl Env, bytes: &[u8]) -> Option<Word> {
        make::decode(env, bytes)
    }

    /// The VM has collected a term of a handle that has no server.
    pub fn release_handle(&self, id: u64, handle: Option<PlainHandle>) {
        self.drop_handle(|| {
            registry::release(id);
            drop(handle);
        });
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
        registry::catch_drop(run);
    }
}
