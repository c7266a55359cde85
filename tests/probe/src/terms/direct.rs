//! The server `direct_terms`: typed requests and replies, which in the VM are not encoded.

use erl_bridge::{Context, Result, Server, Term};
use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer, Serialize};

use super::model::Model;
use super::shapes::Shape;

pub(super) struct Direct;

/// Whether the term around it has been read where it lies in the VM.
#[derive(Serialize)]
pub(super) struct InVm(bool);

impl<'de> Deserialize<'de> for InVm {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        IgnoredAny::deserialize(deserializer)?;
        Ok(Self(std::any::type_name::<D>().contains("::env::")))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    Shape(InVm, Shape),
    Write(Model),
    /// Sends the caller so many messages, and then replies with the shape.
    After(u8, Shape),
}

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Reply {
    Read(InVm, Shape),
    Written(Model),
    Shape(Shape),
}

impl Server for Direct {
    type Arg = ();
    type Call = Term;
    type Reply = Result<Reply, String>;

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        Ok(Self)
    }

    async fn handle_call(&mut self, call: Term, cx: &mut Context<Self>) -> Result<Self::Reply> {
        Ok(match call.decode() {
            Ok(Call::Shape(in_vm, shape)) => Ok(Reply::Read(in_vm, shape)),
            Ok(Call::Write(model)) => Ok(Reply::Written(model)),
            Ok(Call::After(count, shape)) => {
                for number in 1..=count {
                    cx.send(cx.caller().expect("this is a call").pid(), number)?;
                }
                Ok(Reply::Shape(shape))
            }
            Err(error) => Err(error.to_string()),
        })
    }
}
