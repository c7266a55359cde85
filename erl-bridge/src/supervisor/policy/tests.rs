//! What OTP's own supervisor cannot be the oracle for: the edge of the period, and absent nodes.

use super::*;

/// Children `a`, `b` and `c`, with the keys 1 to 3.
struct Play {
    policy: Policy<()>,
    away: Option<Key>,
}

impl Play {
    fn new(strategy: Strategy, away: Option<Key>) -> Self {
        let children = ["a", "b", "c"].map(|id| Spec::new(id.into(), false, "dynamic".into()));
        let mut policy = Policy::new(Flags { strategy, ..Flags::default() });
        for spec in children {
            policy.add(Arc::new(spec), (), Occasion::Boot);
        }
        Self { policy, away }
    }

    fn trace(&mut self) -> String {
        let mut trace = Vec::new();
        while let Some(action) = self.policy.next() {
            trace.push(match action {
                Action::Start(key, occasion) if self.away == Some(key) => {
                    self.policy.started(
                        key,
                        occasion,
                        &Started::Away("n@h".into()),
                        Duration::ZERO,
                    );
                    continue;
                }
                Action::Start(key, occasion) => {
                    let live = Live {
                        pid: Pid { node: "n@h".into(), number: key, creation: 1 },
                        keeper: None,
                    };
                    self.policy.started(
                        key,
                        occasion,
                        &Started::Running(live, None),
                        Duration::ZERO,
                    );
                    format!("start {key}")
                }
                Action::Stop(children) => format!("stop {}", children[0].live.pid.number),
                Action::GiveUp(key, _) => {
                    format!("GiveUp({})", self.policy.table().get(key).unwrap().spec.id)
                }
                Action::Await(key, _) => format!("await {key}"),
                other => format!("{other:?}"),
            });
        }
        trace.join(", ")
    }

    fn after(&mut self, event: impl FnOnce(&mut Policy<()>)) -> String {
        event(&mut self.policy);
        self.trace()
    }
}

#[test]
fn a_restart_counts_until_a_whole_second_after_its_period() {
    for (second, outcome) in [(15, "GiveUp(a), Exit(shutdown)"), (16, "start 1")] {
        let mut play = Play::new(Strategy::OneForOne, None);
        play.trace();
        assert_eq!(
            play.after(|policy| policy.exited(1, End::Crash, Duration::from_secs(10))),
            "start 1"
        );
        assert_eq!(
            play.after(|policy| policy.exited(1, End::Crash, Duration::from_secs(second))),
            outcome
        );
    }
}

#[test]
fn a_lost_node_never_uses_up_the_intensity() {
    let mut play = Play::new(Strategy::OneForOne, None);
    play.trace();
    for _ in 0..10 {
        play.away = Some(2);
        assert_eq!(
            play.after(|policy| policy.exited(2, End::Away, Duration::from_secs(0))),
            "await 2"
        );
        assert_eq!(play.after(|policy| policy.resume(2)), "await 2");
        play.away = None;
        assert_eq!(play.after(|policy| policy.resume(2)), "start 2");
        assert_eq!(play.after(|policy| policy.resume(2)), "");
    }
}

#[test]
fn only_dependent_siblings_wait_for_an_absent_child() {
    assert_eq!(Play::new(Strategy::OneForOne, Some(2)).trace(), "start 1, start 3, await 2");
    for strategy in [Strategy::RestForOne, Strategy::OneForAll] {
        let mut play = Play::new(strategy, Some(2));
        assert_eq!(play.trace(), "start 1, await 2");
        play.away = None;
        assert_eq!(play.after(|policy| policy.resume(2)), "start 2, start 3");
    }
}

#[test]
fn terminating_a_waiting_child_releases_those_behind_it() {
    let mut play = Play::new(Strategy::RestForOne, Some(2));
    play.trace();
    assert_eq!(play.after(|policy| policy.terminate(2)), "start 3");
    assert_eq!(play.after(|policy| policy.resume(2)), "");
}

#[test]
fn a_crash_while_a_sibling_waits_doubles_no_child() {
    let mut play = Play::new(Strategy::OneForAll, Some(2));
    play.trace();
    play.away = None;
    assert_eq!(
        play.after(|policy| policy.exited(1, End::Crash, Duration::from_secs(0))),
        "start 1, start 2, start 3"
    );
    assert_eq!(play.after(|policy| policy.resume(2)), "");
}

#[test]
fn a_start_that_fails_after_a_change_to_one_for_one_leaves_no_sibling_queued() {
    let mut play = Play::new(Strategy::RestForOne, Some(1));
    assert_eq!(play.trace(), "await 1");
    play.policy.set_flags(Flags::default());
    assert!(matches!(play.policy.next(), Some(Action::Start(2, Occasion::Restart))));
    let failed = Started::Failed("down".into());
    assert_eq!(
        play.after(|policy| policy.started(2, Occasion::Restart, &failed, Duration::ZERO)),
        "start 3, Retry(2)"
    );
}
