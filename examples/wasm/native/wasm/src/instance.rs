//! A guest runs on fuel, and comes back here whenever that runs out or it calls an import. So it
//! needs no thread of its own, and its call can be dropped or can lend the instance to a fun.

use std::collections::HashMap;

use erl_bridge::term::Binary;
use erl_bridge::{Context, Fun, Handle, Pid};
use serde::Deserialize;
use wasmi::{ExternType, Linker, Memory, ResumableCall, ResumableCallHostTrap, Store, Val};
use wasmi::{StoreLimits, StoreLimitsBuilder};

use crate::compiler::Module;
use crate::error::{Error, Result};
use crate::number::{self, Number};

/// A guest gives its thread back after about so many instructions.
const FUEL: u64 = 50_000;
const MOST_BYTES: usize = 64 << 20;
const MOST_TABLE_ELEMENTS: usize = 100_000;

/// It takes the instance and the arguments, and returns the results.
type Import = Fun<(Pid, Vec<Number>), Vec<Number>>;

#[derive(Deserialize)]
pub struct Options {
    module: Handle<Module>,
    /// The keys are `"module.name"`.
    #[serde(default)]
    imports: HashMap<String, Import>,
}

struct Host {
    limits: StoreLimits,
    /// The import that the guest has just called, and its arguments.
    called: Option<(Import, Vec<Val>)>,
}

pub struct Instance {
    store: Store<Host>,
    instance: wasmi::Instance,
}

/// A running module. Its argument is `[module: module, imports: %{"env.name" => fun}]`.
#[erl_bridge::server]
impl Instance {
    fn init(Options { module, imports }: Options) -> Result<Self> {
        let module = module.with(|module| module.0.clone()).map_err(link)?;
        let mut linker = Linker::<Host>::new(module.engine());
        linker.allow_shadowing(true);
        for import in module.imports() {
            let fun = imports.get(&format!("{}.{}", import.module(), import.name())).cloned();
            let (Some(fun), ExternType::Func(signature)) = (fun, import.ty()) else { continue };
            let pause = move |mut guest: wasmi::Caller<Host>, arguments: &[Val], _: &mut [Val]| {
                guest.data_mut().called = Some((fun.clone(), arguments.to_vec()));
                Err(wasmi::Error::new("an import can be called only under an exported function"))
            };
            linker
                .func_new(import.module(), import.name(), signature.clone(), pause)
                .map_err(link)?;
        }

        let limits = StoreLimitsBuilder::new().memories(1).memory_size(MOST_BYTES);
        let limits = limits.tables(4).table_elements(MOST_TABLE_ELEMENTS).build();
        let mut store = Store::new(module.engine(), Host { limits, called: None });
        store.limiter(|host| &mut host.limits);
        store.set_fuel(FUEL).map_err(link)?;
        let instance = linker.instantiate_and_start(&mut store, &module).map_err(link)?;
        Ok(Self { store, instance })
    }

    /// Runs an exported function, and returns its results. The guest is stopped if the caller dies
    /// or times out. Its imports run in the caller.
    #[cancellable]
    #[callbacks]
    pub async fn call(
        &mut self,
        name: &str,
        arguments: Vec<Number>,
        cx: &Context<Self>,
    ) -> Result<Vec<Number>> {
        let function = self.instance.get_func(&self.store, name);
        let function =
            function.ok_or_else(|| Error::Misuse(format!("no function is called {name}")))?;
        let signature = function.ty(&self.store);
        let arguments = number::to_guest(&arguments, signature.params()).map_err(Error::Misuse)?;
        let mut results: Vec<_> =
            signature.results().iter().copied().map(Val::default_for_ty).collect();

        self.store.set_fuel(FUEL).map_err(trap)?;
        let mut step = function.call_resumable(&mut self.store, &arguments, &mut results);
        loop {
            step = match step.map_err(trap)? {
                ResumableCall::Finished => {
                    return number::from_guest(&results).map_err(Error::Trap);
                }
                ResumableCall::OutOfFuel(paused) => {
                    tokio::task::yield_now().await;
                    self.store.set_fuel(FUEL.max(paused.required_fuel())).map_err(trap)?;
                    paused.resume(&mut self.store, &mut results)
                }
                ResumableCall::HostTrap(paused) => {
                    let returned = self.import(&paused, cx.pid()).await.map_err(Error::Import)?;
                    paused.resume(&mut self.store, &returned, &mut results)
                }
            };
        }
    }

    /// Reads from the memory that the module exports as `memory`.
    pub fn read(&self, offset: usize, length: usize) -> Result<Binary> {
        let memory = self.memory()?.data(&self.store);
        let bytes = memory.get(offset..).and_then(|rest| rest.get(..length));
        Ok(bytes.ok_or_else(|| misuse("out of bounds memory access"))?.to_vec().into())
    }

    /// Writes to that memory.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<()> {
        self.memory()?.write(&mut self.store, offset, bytes).map_err(misuse)
    }

    fn memory(&self) -> Result<Memory> {
        let memory = self.instance.get_memory(&self.store, "memory");
        memory.ok_or_else(|| misuse("the module exports no memory"))
    }

    /// Runs the fun that the guest waits for. Meanwhile the fun can call this server's methods.
    async fn import(
        &mut self,
        paused: &ResumableCallHostTrap,
        instance: &Pid,
    ) -> std::result::Result<Vec<Val>, String> {
        let (fun, arguments) = self.store.data_mut().called.take().expect("only an import pauses");
        let arguments = (instance.clone(), number::from_guest(&arguments)?);
        let results = fun.call_reentrant(&mut *self, arguments).await;
        let signature = paused.host_func().ty(&self.store);
        number::to_guest(&results.map_err(|error| error.to_string())?, signature.results())
    }
}

fn link(error: impl ToString) -> Error {
    Error::Link(error.to_string())
}

fn misuse(error: impl ToString) -> Error {
    Error::Misuse(error.to_string())
}

fn trap(error: impl ToString) -> Error {
    Error::Trap(error.to_string())
}
