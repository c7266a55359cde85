//! What the macros refuse by its form.

use erl_bridge::{Cancel, Context};

#[erl_bridge::server] //~ on the `impl` block that has the methods
struct A;

#[erl_bridge::server]
impl Default for A { //~ and not on that of a trait
    fn default() -> Self { A }
}

struct Generic<T>(T);

#[erl_bridge::server]
impl<T> Generic<T> {} //~ the BEAM needs one concrete type

#[erl_bridge::server(threads)] //~ the options are `thread` and `max_concurrency = N`
impl A {}

#[erl_bridge::server]
impl A {} //~ a server needs `fn init(...) -> Self`

#[erl_bridge::server]
impl A {
    fn init(&self) -> Self { A } //~ this callback has the form `fn init(argument: Type) -> Self`
    fn handle_call(&mut self) {} //~ each `pub fn` is a call here
    fn handle_info(&mut self) {} //~ this callback has the form `fn handle_info
    pub fn state(&self) {} //~ remove `pub`, or choose another name
    pub fn consume(self) {} //~ a server keeps its state
    pub fn boxed(self: Box<Self>) {} //~ write `&self` or `&mut self` here
    pub fn any<T>(&self, value: T) {} //~ the BEAM cannot choose a type
    pub unsafe fn trust(&self) {} //~ make this function safe
    pub fn fill(&self, buffer: &mut Vec<u8>) {} //~ a term cannot be changed in place
    pub fn join(&self, words: Vec<&str>) {} //~ such as `String` for `&str`
    pub fn own(&self, cx: Context<Self>) {} //~ borrow the context
    pub fn told(&self, cancel: Cancel) {} //~ only a method that is marked `#[cancellable]`
    pub fn start_link(&self) {} //~ choose another

    #[cast] //~ add `pub`
    fn private(&self) {}

    #[concurrent]
    pub fn write(&mut self) {} //~ take `&self`, or remove `#[concurrent]`

    #[concurrent]
    pub fn steer(&self, cx: &mut Context<Self>) {} //~ remove `mut`

    #[cast]
    #[cancellable] //~ no caller waits for a cast
    pub fn both(&self) {}

    #[dirty_cpu] //~ write `#[erl_bridge::server(thread)]`
    pub fn heavy(&self) {}
}

#[erl_bridge::functions]
impl A {
    pub fn method(&self) {} //~ a plain function has no state
    pub async fn later() {} //~ export it with `Library::task`
    pub fn process(cx: &Context<Self>) {} //~ a plain function has no process
}

#[erl_bridge::server(hand_over = 2)]
impl A {
    fn init() -> Self { A }

    fn code_change(state: erl_bridge::Term) {} //~ this callback has the form `fn code_change(state: Term, from: u32, to: u32)
}
