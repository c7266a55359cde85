use std::sync::atomic::AtomicUsize;

use super::*;
use crate::term::put::Text;

fn outbox() -> (Arc<Outbox>, Arc<AtomicUsize>) {
    let notifications = Arc::<AtomicUsize>::default();
    let counter = notifications.clone();
    let notify = move |_: Option<&Outbox>| _ = counter.fetch_add(1, Relaxed);
    (Outbox::new(&Vm::new(false, drop), notify).into(), notifications)
}

fn take(outbox: &Outbox) -> (Vec<Term>, bool) {
    let Taken { batch: list, again, .. } = outbox.take(
        false,
        |_, _| panic!(),
        |batch| Term::from_bytes(batch.bytes().to_vec()).unwrap(),
    );
    (list.map_or_else(Vec::new, |list| list.list().unwrap()), again)
}

#[test]
fn frames_that_queue_up_notify_once_and_leave_together() {
    let (outbox, notifications) = outbox();
    (1..=3).for_each(|number: i64| outbox.send(number));
    assert_eq!(take(&outbox), (vec![1.into(), 2.into(), 3.into()], false));
    assert_eq!(notifications.load(Relaxed), 1);
    outbox.send(4);
    assert_eq!((take(&outbox), notifications.load(Relaxed)), ((vec![4.into()], false), 2));
}

#[test]
fn a_frozen_outbox_holds_back_what_follows_its_last_frame() {
    let (outbox, notifications) = outbox();
    outbox.send(1);
    outbox.freeze(2);
    outbox.send(3);
    assert_eq!([take(&outbox).0, take(&outbox).0], [[1.into()], [2.into()]]);
    assert_eq!(take(&outbox), (vec![], false));
    outbox.thaw();
    assert_eq!((take(&outbox), notifications.load(Relaxed)), ((vec![3.into()], false), 2));
}

#[test]
fn a_flood_leaves_in_order_and_in_pieces() {
    let (outbox, _) = outbox();
    let large = "x".repeat(BATCH);
    let sent: Vec<_> = (0..40_000i64)
        .map(|n| if n % 15_000 == 7 { put::build(Text(&large)) } else { n.into() })
        .collect();
    sent.iter().for_each(|frame| outbox.send(frame));
    let mut came = Vec::new();
    let mut again = true;
    while again {
        let batch;
        (batch, again) = take(&outbox);
        assert!(batch.len() < 10_000);
        came.extend(batch);
    }
    assert!(came == sent);
    assert_eq!(outbox.vm.backlog.load(Relaxed), 0);
}
