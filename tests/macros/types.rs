//! What the macros' code makes the compiler refuse.

use std::cell::Cell;
use std::rc::Rc;

use erl_bridge::{Handle, Library};

pub struct Opaque;
struct Types;

#[erl_bridge::server]
impl Types {
    fn init() -> u8 { 0 } //~ `init` cannot return `u8`
    pub fn take(&self, value: Opaque) {} //~ `Opaque` cannot be an argument
    pub fn give(&self) -> Opaque { Opaque } //~ `Opaque` cannot be a result
    pub fn read(&self) -> std::io::Result<u8> { Ok(0) } //~ cannot be a result
    pub fn open(&self) -> Handle<Opaque> { todo!() } //~ cannot be a result

    #[cast]
    pub fn count(&self) -> u8 { 0 } //~ nobody would receive this `u8`
}

struct Local(Rc<u8>);

#[erl_bridge::server]
impl Local { //~ must stay on one thread
    fn init() -> Self { Self(Rc::new(0)) }
}

struct Cursor(Rc<u8>);

#[erl_bridge::handle]
impl Cursor {} //~ must stay on one thread

struct Unshared(Cell<u8>);

#[erl_bridge::server]
impl Unshared {
    fn init() -> Self { Self(Cell::new(0)) }

    #[concurrent] //~ calls cannot share `Unshared`
    pub fn get(&self) -> u8 { self.0.get() }
}

struct Plain;

#[erl_bridge::server(hand_over)]
impl Plain { //~ `Plain` cannot be handed over
    fn init() -> Self { Self }
}

fn library() -> Library {
    Library::new("types").server::<Opaque>("opaque") //~ `Opaque` is not a server
}
