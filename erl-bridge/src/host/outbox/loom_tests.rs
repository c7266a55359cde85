use super::*;
use crate::sync::atomic::AtomicUsize;

/// Also returns the count of its notifications.
fn outbox() -> (Arc<Outbox>, Arc<AtomicUsize>) {
    let notifications = Arc::new(AtomicUsize::new(0));
    let counter = notifications.clone();
    let notify = move |_: Option<&Outbox>| _ = counter.fetch_add(1, AcqRel);
    (Outbox::new(&Vm::new(false, drop), notify).into(), notifications)
}

/// The transport comes once for each notification, and again whenever it is told to.
#[test]
fn no_frame_and_no_wake_is_left_without_a_notification() {
    loom::model(|| {
        let (outbox, notifications) = outbox();
        outbox.send(1);
        let [sender, waker] = [outbox.clone(), outbox.clone()];
        let threads = [
            loom::thread::spawn(move || sender.send(2)),
            loom::thread::spawn(move || waker.wake()),
        ];
        let mut frames = Vec::new();
        let mut wakes = 0;
        let mut serve = || {
            let mut again = notifications.swap(0, AcqRel) > 0;
            while again {
                wakes += usize::from(outbox.take_wake());
                again = outbox.take_encoded(|batch| {
                    frames.extend(Term::from_bytes(batch.to_vec()).unwrap().list().unwrap());
                });
            }
        };
        serve();
        for thread in threads {
            thread.join().unwrap();
        }
        serve();
        assert_eq!((frames, wakes), (vec![1.into(), 2.into()], 1));
    });
}

#[test]
fn a_proxy_that_leaves_with_its_reply_is_notified_of_what_it_has_missed() {
    for act in [|outbox: &Outbox| outbox.send(1), Outbox::wake] {
        loom::model(move || {
            let (outbox, notifications) = outbox();
            outbox.attend();
            let other = outbox.clone();
            let thread = loom::thread::spawn(move || act(&other));
            let has_left = outbox.leave_if_empty();
            thread.join().unwrap();
            assert_eq!(notifications.load(Relaxed), usize::from(has_left));
        });
    }
}
