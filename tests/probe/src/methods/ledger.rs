//! A server on the workers, and its handles.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use erl_bridge::methods::{FunError, HandleError};
use erl_bridge::process::Caller;
use erl_bridge::{Answer, Atom, Cancel, Context, Fun, Handle, Pid, Process, Result, Term, anyhow};
use serde::{Deserialize, Serialize};

use super::Witness;

pub(super) struct Ledger {
    total: Arc<AtomicI64>,
    reads: AtomicU32,
    kept: Option<Fun<(), Term>>,
    waiting: Option<Caller>,
    observer: Option<Pid>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Refused {
    Negative,
    Short { by: i64 },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    id: u32,
    items: Vec<Item>,
    note: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Elixir.Probe.Item")]
struct Item {
    name: String,
    price: u32,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Info {
    Set(i64),
}

/// The test answers this when the method may go on.
async fn pass(process: &Process, gate: &Pid) -> Result<()> {
    process.call_timeout::<Term>(gate, Atom::from("pass"), None).await?;
    Ok(())
}

/// Keeps a total.
#[erl_bridge::server(max_concurrency = 8)]
impl Ledger {
    fn init(total: i64) -> Result<Self, Refused> {
        if total < 0 {
            return Err(Refused::Negative);
        }
        let total = Arc::new(total.into());
        Ok(Self { total, reads: 0.into(), kept: None, waiting: None, observer: None })
    }

    fn handle_info(&mut self, Info::Set(total): Info) {
        self.total.store(total, SeqCst);
    }

    fn handle_continue(&mut self, amount: i64) {
        self.add(amount);
    }

    fn terminate(&mut self, reason: &Term, cx: &mut Context<Self>) -> Result<()> {
        if let Some(observer) = &self.observer {
            cx.send(observer, (Atom::from("terminated"), reason))?;
        }
        Ok(())
    }

    fn state(&self) -> impl Serialize {
        self.get()
    }

    /// Returns the total, in €.
    pub fn get(&self) -> i64 {
        self.total.load(SeqCst)
    }

    /// Adds to the total.
    ///
    /// ```elixir
    /// Ledger.add(ledger, 5)
    /// ```
    pub fn add(&mut self, amount: i64) -> i64 {
        self.total.fetch_add(amount, SeqCst) + amount
    }

    pub fn withdraw(&mut self, amount: i64) -> Result<i64, Refused> {
        match amount - self.get() {
            by @ 1.. => Err(Refused::Short { by }),
            _ => Ok(self.add(-amount)),
        }
    }

    #[cast]
    pub fn deposit(&mut self, amounts: Vec<u8>, times: u8) {
        self.add(amounts.into_iter().map(i64::from).sum::<i64>() * i64::from(times));
    }

    pub fn check(&self, order: Order) -> Order {
        order
    }

    pub fn measure(
        &self,
        text: &str,
        bytes: &[u8],
        numbers: &[i64],
    ) -> (usize, usize, usize, &str) {
        (text.len(), bytes.len(), numbers.len(), "borrowed")
    }

    pub fn observe(&mut self, observer: Pid) {
        self.observer = Some(observer);
    }

    pub fn fail(&self) -> Result<()> {
        anyhow::bail!("as asked")
    }

    pub fn panic(&self) {
        panic!("as asked")
    }

    pub fn stop(&mut self, cx: &mut Context<Self>) -> i64 {
        cx.stop("normal");
        self.get()
    }

    pub fn add_afterwards(&mut self, cx: &mut Context<Self>, amount: i64) {
        cx.continue_with(amount);
    }

    pub fn wait(&mut self, cx: &Context<Self>) -> Answer<i64> {
        self.waiting = cx.caller();
        Answer::Later
    }

    pub fn wake(&mut self) -> Result<bool> {
        Ok(self.waiting.take().map(|caller| caller.reply(self.get())).transpose()?.is_some())
    }

    pub async fn hold(&mut self, gate: Pid, cx: &Context<Self>) -> Result<()> {
        pass(cx, &gate).await
    }

    pub fn dropped(&self, key: u64) -> Vec<String> {
        super::dropped(key)
    }

    pub fn count_dropped(&self, key: u64) -> usize {
        super::DROPPED.lock().unwrap().get(&key).map_or(0, Vec::len)
    }

    /// Takes 100 ms once it has passed the gate.
    #[concurrent]
    pub async fn read(&self, gate: Pid, cx: &Context<Self>) -> Result<i64> {
        pass(cx, &gate).await?;
        tokio::time::sleep(Duration::from_millis(100)).await;
        self.reads.fetch_add(1, SeqCst);
        Ok(self.get())
    }

    #[concurrent]
    pub fn read_blocking(&self, gate: Pid, cx: &Context<Self>) -> Result<i64> {
        tokio::runtime::Handle::current().block_on(self.read(gate, cx))
    }

    /// Returns how many reads had ended.
    pub fn write(&mut self, total: i64) -> u32 {
        self.total.store(total, SeqCst);
        *self.reads.get_mut()
    }

    #[concurrent]
    pub async fn panic_beside(&self) {
        panic!("as asked")
    }

    #[cancellable]
    pub async fn add_slowly(&mut self, key: u64, gate: Pid, cx: &Context<Self>) -> Result<i64> {
        let _running = Witness::new(key, "call");
        pass(cx, &gate).await?;
        Ok(self.add(1))
    }

    #[cancellable]
    pub fn add_one(&mut self) -> i64 {
        self.add(1)
    }

    #[concurrent]
    #[cancellable]
    pub async fn until_told(
        &self,
        key: u64,
        observer: Pid,
        cancel: Cancel,
        cx: &Context<Self>,
    ) -> Result<()> {
        cx.send(observer, Atom::from("running"))?;
        cancel.cancelled().await;
        drop(Witness::new(key, "told"));
        Ok(())
    }

    pub fn begin_txn(&mut self, key: u64) -> Handle<Txn> {
        Handle::new(Txn {
            total: self.total.clone(),
            pending: 0,
            witness: Witness::new(key, "rolled back"),
        })
    }

    pub fn tokens(&self, key: u64, first: u32, count: u32) -> Vec<Handle<Token>> {
        (first..first + count).map(|n| Handle::new(Token(Witness::new(key, n)))).collect()
    }

    pub fn pending(&self, txn: Handle<Txn>) -> Result<i64, HandleError> {
        txn.with(|txn| txn.pending)
    }

    pub fn same(&self, token: Handle<Token>) -> Handle<Token> {
        token
    }

    pub async fn map(&self, items: Vec<i64>, fun: Fun<(i64,), i64>) -> Result<Vec<i64>, FunError> {
        let mut mapped = Vec::new();
        for item in items {
            mapped.push(fun.call((item,)).await?);
        }
        Ok(mapped)
    }

    pub async fn reenter(&mut self, fun: Fun<(), Term>) -> Result<(Term, i64), FunError> {
        Ok((fun.call_reentrant(&mut *self, ()).await?, self.get()))
    }

    #[concurrent]
    pub async fn inspect(&self, fun: Fun<(), Term>) -> Result<Term, FunError> {
        fun.call_reentrant(self, ()).await
    }

    pub async fn transaction(
        &mut self,
        key: u64,
        fun: Fun<(Handle<Txn>,), ()>,
    ) -> Result<i64, FunError> {
        let txn = self.begin_txn(key);
        let result = fun.call((txn.clone(),)).await;
        let txn = txn.take();
        result.map(|()| txn.map_or(self.get(), Txn::commit))
    }

    pub fn keep(&mut self, mut funs: BTreeMap<String, Fun<(), Term>>) {
        self.kept = funs.remove("kept");
    }

    #[callbacks]
    pub async fn run_kept(&self) -> Option<Result<Term, FunError>> {
        self.run_kept_elsewhere().await
    }

    pub async fn run_kept_elsewhere(&self) -> Option<Result<Term, FunError>> {
        Some(self.kept.as_ref()?.call(()).await)
    }

    pub fn block_a_worker(&self, fun: Fun<(), Term>) -> Result<Term, FunError> {
        fun.blocking_call(())
    }
}

pub(super) struct Txn {
    total: Arc<AtomicI64>,
    pending: i64,
    witness: Witness,
}

/// Changes that are not yet in the total.
#[erl_bridge::handle]
impl Txn {
    pub fn add(&mut self, amount: i64) -> i64 {
        self.pending += amount;
        self.pending
    }

    #[cast]
    pub fn clear(&mut self) {
        self.pending = 0;
    }

    pub fn merge(&mut self, other: Handle<Self>) -> Result<i64, HandleError> {
        Ok(self.add(other.take()?.pending))
    }

    #[cancellable]
    pub async fn stall(&mut self, gate: Pid, cx: &Context<Self>) -> Result<()> {
        let _running = Witness::new(self.witness.key, "call");
        pass(cx, &gate).await
    }

    #[concurrent]
    pub async fn read(&self, gate: Pid, cx: &Context<Self>) -> Result<i64> {
        pass(cx, &gate).await.map(|()| self.pending)
    }

    pub async fn reenter(&mut self, fun: Fun<(), Term>) -> Result<Term, FunError> {
        fun.call_reentrant(self, ()).await
    }

    pub fn commit_as(mut self, note: String) -> i64 {
        self.witness.note = note;
        self.total.fetch_add(self.pending, SeqCst) + self.pending
    }

    pub fn commit(self) -> i64 {
        self.commit_as("committed".into())
    }
}

pub(super) struct Token(Witness);

#[erl_bridge::handle]
impl Token {
    pub fn note(&self) -> &str {
        &self.0.note
    }
}
