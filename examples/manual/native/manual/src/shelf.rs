use erl_bridge::anyhow::Context as _;
use erl_bridge::methods::FunError;
use erl_bridge::prelude::*;

pub struct Shelf {
    items: Vec<String>,
}

#[erl_bridge::server]
impl Shelf {
    fn init(items: Vec<String>) -> Self {
        Self { items }
    }

    /// Returns an empty cart, which ends with its caller.
    pub fn cart(&self) -> Handle<Cart> {
        Handle::new(Cart(Vec::new()))
    }

    /// Returns the items for which `wanted` returns true.
    pub async fn filter(&self, wanted: Fun<(String,), bool>) -> Result<Vec<String>, FunError> {
        let mut found = Vec::new();
        for item in &self.items {
            if wanted.call((item.clone(),)).await? {
                found.push(item.clone());
            }
        }
        Ok(found)
    }

    /// Returns the least factor of `n`. It gives up when its caller has.
    #[concurrent]
    #[cancellable]
    pub fn least_factor(&self, n: u64, cancel: &Cancel) -> Option<u64> {
        (2..=n).take_while(|_| !cancel.is_cancelled()).find(|factor| n.is_multiple_of(*factor))
    }

    /// Returns a stream of the items.
    pub async fn list(&self, cx: &Context<Self>) -> Result<Pid> {
        let caller = cx.caller().context("only a call has a reader")?;
        let items = self.items.clone();
        let stream = cx.stream(caller.pid(), async move |mut sink| {
            for item in items {
                sink.send(item).await?;
            }
            Ok(())
        });
        Ok(stream.await?)
    }
}

pub struct Cart(Vec<String>);

#[erl_bridge::handle]
impl Cart {
    pub fn add(&mut self, item: String) {
        self.0.push(item);
    }

    pub fn check_out(self) -> Vec<String> {
        self.0
    }
}
