//! The node name and creation that a host in the VM keeps to.
//!
//! `net_kernel:start` and `stop` change the VM's own, and with them the encoding of every local pid,
//! port and reference. `erl_bridge_codec` rewrites those that pass through it. This file is for the
//! terms that do not.

use std::sync::OnceLock;

use super::{Env, Word, encode};
use crate::term::token::{Id, Name, Reader, Ref, Token};
use crate::term::{Pid, Term, gather, put};

/// Some pid of the VM's, as the host sees it.
static SEEN: OnceLock<Pid> = OnceLock::new();

/// Takes `{Node, Creation}`. Only the first counts.
pub(crate) fn keep_to(identity: &Term) {
    if let Ok((node, creation)) = identity.decode() {
        SEEN.get_or_init(|| Pid { node, creation, number: 0 });
    }
}

/// Whether the VM has the identity that the host sees.
pub(super) fn holds(env: &dyn Env) -> bool {
    let pid = SEEN.get().and_then(|seen| env.decode(&Term::from(seen).to_bytes()));
    pid.is_some_and(|pid| env.is_local_pid(pid))
}

/// Whether the term may have a pid, a port or a reference. This takes time that grows with its size.
pub(super) fn names_a_node(mut reader: Reader<'_>) -> bool {
    while !reader.rest.is_empty() {
        if reader.skip_common().is_none()
            && matches!(reader.token(), Ok(Token::Pid(_) | Token::Port(_) | Token::Ref(_)) | Err(_))
        {
            return true;
        }
    }
    false
}

/// Encodes a term as the host is to see it, where [`encode::whole`] may. `local` is any local pid.
pub fn encode_as_seen(env: &dyn Env, term: Word, local: Word) -> Option<Term> {
    let encoded = encode::whole(env, term)?;
    if !names_a_node(encoded.reader()) {
        return Some(encoded);
    }
    let now = encode::whole(env, local)?.pid()?;
    let seen = SEEN.get()?;
    let is_unchanged = (&now.node, now.creation) == (&seen.node, seen.creation);
    Some(if is_unchanged { encoded } else { rename(&encoded, &now, seen) })
}

fn rename(term: &Term, from: &Pid, to: &Pid) -> Term {
    let is_local =
        |node: Name<'_>, creation| node.is(from.node.as_str()) && creation == from.creation;
    let node = Name { bytes: to.node.as_str().as_bytes(), latin1: false };
    let creation = to.creation;
    let write = |out: &mut Vec<u8>| {
        let mut reader = term.reader();
        while !reader.rest.is_empty() {
            let before = reader;
            let renamed = match reader.token().ok()? {
                Token::Pid(id) if is_local(id.node, id.creation) => {
                    Token::Pid(Id { node, creation, ..id })
                }
                Token::Port(id) if is_local(id.node, id.creation) => {
                    Token::Port(Id { node, creation, ..id })
                }
                Token::Ref(id) if is_local(id.node, id.creation) => {
                    Token::Ref(Ref { node, creation, ..id })
                }
                token => {
                    // A fun stays whole, as it does on the BEAM side.
                    if let Token::Closure { .. } | Token::Record { .. } = token {
                        reader = before;
                        reader.term().ok()?;
                    }
                    put::read(
                        out,
                        before.over(&before.rest[..before.rest.len() - reader.rest.len()]),
                    );
                    continue;
                }
            };
            put::token(out, renamed);
        }
        Some(())
    };
    gather::term(write).1
}
