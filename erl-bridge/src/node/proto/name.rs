//! Node names.

use std::net::IpAddr;

use erl_dist::node::NodeName;

use super::error::NodeError;
use crate::term::Atom;

/// Reads `name@host`.
pub(in crate::node) fn parse(text: &str) -> Result<NodeName, NodeError> {
    let allowed = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-');
    let valid = |name: &NodeName| {
        name.name().chars().all(allowed)
            && name.host().chars().all(|c| allowed(c) || matches!(c, '.' | ':' | '%'))
    };
    text.parse().ok().filter(valid).ok_or_else(|| NodeError::BadName(text.into()))
}

/// Like `erl -sname`, completes a bare name with the first label of `hostname`.
pub(in crate::node) fn own(text: &str, hostname: &str) -> Result<NodeName, NodeError> {
    if text.contains('@') {
        return parse(text);
    }
    parse(&format!("{text}@{}", hostname.split('.').next().unwrap_or_default()))
}

/// The name as it is in a pid.
pub(in crate::node) fn atom(name: &NodeName) -> Result<Atom, NodeError> {
    let text = name.to_string();
    text.parse().map_err(|_| NodeError::BadName(text))
}

/// The full names of `nodes`, each once and without `own`. A bare name is on the host of `own`.
pub(in crate::node) fn others(nodes: &[Atom], own: &NodeName) -> Result<Vec<Atom>, NodeError> {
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

pub(in crate::node) fn is_long(name: &NodeName) -> bool {
    name.host().contains(['.', ':'])
}

/// Whether this host means the machine that uses it, wherever that is.
pub(in crate::node) fn is_loopback(host: &str) -> bool {
    match host.parse::<IpAddr>() {
        Ok(address) => address.is_loopback(),
        Err(_) => {
            host == "localhost" || host.starts_with("localhost.") || host.ends_with(".localhost")
        }
    }
}
