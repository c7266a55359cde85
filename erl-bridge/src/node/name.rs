//! Node names, and the addresses of their hosts.

use std::net::IpAddr;

use erl_dist::node::NodeName;

use super::NodeError;
use crate::term::Atom;

/// Reads `name@host`.
pub(super) fn parse(text: &str) -> Result<NodeName, NodeError> {
    let allowed = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-');
    let valid = |name: &NodeName| {
        name.name().chars().all(allowed)
            && name.host().chars().all(|c| allowed(c) || matches!(c, '.' | ':' | '%'))
    };
    text.parse().ok().filter(valid).ok_or_else(|| NodeError::BadName(text.into()))
}

/// Like `erl -sname`, completes a bare name with this machine's short host name.
pub(super) fn own(text: &str) -> Result<NodeName, NodeError> {
    if text.contains('@') {
        return parse(text);
    }
    let system = rustix::system::uname();
    let host = system.nodename().to_string_lossy();
    parse(&format!("{text}@{}", host.split('.').next().unwrap_or_default()))
}

/// The full names of `nodes`, each once and without `own`. A bare name is on the host of `own`.
pub(super) fn others(nodes: &[Atom], own: &NodeName) -> Result<Vec<Atom>, NodeError> {
    let mut others = Vec::new();
    for node in nodes.iter().map(Atom::as_str) {
        let text = if node.contains('@') { node.into() } else { format!("{node}@{}", own.host()) };
        let is_own = parse(&text)? == *own;
        let node = text.parse().map_err(|_| NodeError::BadName(text))?;
        if !is_own && !others.contains(&node) {
            others.push(node);
        }
    }
    Ok(others)
}

pub(super) fn is_long(name: &NodeName) -> bool {
    name.host().contains(['.', ':'])
}

/// At least one address; those of IPv4 first, as that is what a BEAM uses unless told otherwise.
pub(super) async fn resolve(host: &str) -> Result<Vec<IpAddr>, NodeError> {
    let found = tokio::net::lookup_host((host, 0)).await.into_iter().flatten();
    let mut addresses: Vec<_> = found.map(|address| address.ip()).collect();
    addresses.sort_by_key(IpAddr::is_ipv6);
    if addresses.is_empty() { Err(NodeError::Unresolvable(host.into())) } else { Ok(addresses) }
}
