use erl_bridge::process::{CallError, RegisterError, StartError};
use erl_bridge::{Agent, Child, Registry, Result, Start, Supervisor};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_unique_key_has_one_entry() -> Result<()> {
    let (runtime, registry) = (runtime(), Registry::unique());
    let (first, second) = (runtime.attach(), runtime.attach());
    registry.register(&first, term(1), "one")?;
    let taken = Err(RegisterError::Taken(first.pid().clone()));
    assert_eq!(registry.register(&first, term(1), "again"), taken);
    assert_eq!(registry.register(&second, term(1), "other"), taken);
    registry.register(&second, term(1.0), "float")?;

    registry.unregister(&second, term(1));
    assert_eq!(registry.lookup(term(1)), [(first.pid().clone(), "one")]);
    registry.unregister(&first, term(1));
    assert_eq!((registry.lookup(term(1)), registry.keys(first.pid())), (vec![], vec![]));
    registry.register(&second, term(1), "other")?;
    assert_eq!(registry.count(), 2);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_duplicate_key_has_many_and_is_no_name() -> Result<()> {
    let (runtime, registry) = (runtime(), Registry::duplicate());
    let (first, second) = (runtime.attach(), runtime.attach());
    for (process, value) in [(&first, 1), (&first, 2), (&second, 3)] {
        registry.register(process, "topic", value)?;
    }
    let mut entries = registry.lookup("topic");
    entries.sort_by_key(|(_, value)| *value);
    let [a, b] = [first.pid().clone(), second.pid().clone()];
    assert_eq!(entries, [(a.clone(), 1), (a.clone(), 2), (b.clone(), 3)]);
    assert_eq!((registry.keys(&a), registry.count()), (vec!["topic".into()], 3));

    registry.unregister(&first, "topic");
    assert_eq!(registry.lookup("topic"), [(b, 3)]);
    assert_eq!(first.whereis(registry.name("topic")).await, None);
    let name = registry.name("other");
    assert_eq!(first.register(name.clone()).await, Err(RegisterError::Unavailable(name)));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn entries_are_gone_at_once_with_their_process_and_their_values_are_dropped() -> Result<()> {
    let (runtime, registry) = (runtime(), Registry::unique());
    let (first, second) = (runtime.attach(), runtime.attach());
    let [(a, a_dropped), (b, b_dropped), (c, _)] = [witness(), witness(), witness()];
    registry.register(&first, "key", a)?;
    first.exit(first.pid(), "kill");
    assert_eq!((registry.count(), registry.keys(first.pid())), (0, vec![]));
    registry.register(&first, "posthumous", b)?;
    registry.register(&second, "key", c)?;

    tokio::join!(a_dropped, b_dropped);
    assert_eq!((registry.count(), registry.keys(second.pid())), (1, vec!["key".into()]));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_process_is_started_called_and_restarted_under_a_key() -> Result<()> {
    let (mut me, registry) = (attach(), Registry::<()>::unique());
    let name = registry.name(term(("Ada", 1)));
    let child = Child::agent("cart", || 7).named(name.clone());
    me.start_link(Start::supervisor(Supervisor::one_for_one().child(child))).await?;
    let first = me.whereis(name.clone()).await.unwrap();
    assert_eq!(registry.lookup(term(("Ada", 1))), [(first.clone(), ())]);
    let twin = me.start(idle().named(name.clone())).await;
    assert_eq!(twin, Err(StartError::AlreadyStarted(first.clone())));

    kill(&mut me, &first).await;
    sleep(SECOND).await;
    assert_eq!(Agent::<i32>::new(&me, name.clone()).get(|n| *n).await?, 7);
    assert_ne!(me.whereis(name).await, Some(first));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_name_belongs_to_one_registry_and_lasts_as_long_as_it_does() -> Result<()> {
    let (mut me, one, other) = (attach(), Registry::unique(), Registry::<()>::unique());
    one.register(&me, "key", 1)?;
    let name = one.name("key");
    me.send(name.clone(), 1)?;
    assert_eq!(next(&mut me).await, "1");
    assert!(matches!(me.call::<()>(other.name("key"), ()).await, Err(CallError::NoProc)));
    drop(one);
    assert_eq!(me.whereis(name).await, None);
    Ok(())
}
