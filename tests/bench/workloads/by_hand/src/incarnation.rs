//! The least that keeps a child from starting before the state of the one that it replaces is dropped.
//! Its living siblings must not hold it up.
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustler::{Env, LocalPid};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const WAIT: Duration = Duration::from_secs(5);

/// The children of each parent whose states may not have been dropped.
static CHILDREN: Mutex<BTreeMap<LocalPid, Vec<Child>>> = Mutex::new(BTreeMap::new());

struct Child {
    pid: LocalPid,
    state: Arc<Semaphore>,
}

/// A child has this from its start until its state has been dropped.
pub(crate) type Resources = OwnedSemaphorePermit;

/// The siblings that are dead and still have their states.
pub(crate) struct Predecessors(Vec<Arc<Semaphore>>);

/// Lists the caller among the children of `parent`.
pub(crate) fn join(env: Env<'_>, parent: LocalPid) -> (Resources, Predecessors) {
    let mut children = CHILDREN.lock().unwrap();
    let siblings = children.entry(parent).or_default();
    siblings.retain(|sibling| sibling.state.available_permits() == 0);
    // A supervisor can hear of a death before the library does, so the VM is asked.
    let dead = siblings.iter().filter(|sibling| !sibling.pid.is_alive(env));
    let predecessors = Predecessors(dead.map(|sibling| sibling.state.clone()).collect());
    let state = Arc::new(Semaphore::new(1));
    siblings.push(Child { pid: env.pid(), state: state.clone() });
    (state.try_acquire_owned().unwrap(), predecessors)
}

impl Predecessors {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A drop that is stuck holds a start up only for a while.
    pub(crate) async fn wait(self) {
        for state in self.0 {
            let _ = tokio::time::timeout(WAIT, state.acquire()).await;
        }
    }
}
