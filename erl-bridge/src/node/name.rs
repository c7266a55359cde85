//! Node names, and the addresses of their hosts.

use std::net::IpAddr;

use erl_dist::node::NodeName;

use super::NodeError;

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
