//! The compiler looks at futures only when all types are right, so this has a file of its own.

struct Server;

#[erl_bridge::server]
impl Server {
    fn init() -> Self { Self }

    pub async fn hold(&mut self) { //~ future cannot be sent between threads safely
        let rc = std::rc::Rc::new(0);
        async {}.await;
        drop(rc);
    }
}
