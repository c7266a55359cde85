use erl_bridge::Handle;
use wasmi::{CompilationMode, Config, Engine};

use crate::error::{Error, Result};

pub struct Compiler(Config);

/// Compiles modules, for the instances that have the same placement.
#[erl_bridge::server]
impl Compiler {
    fn init() -> Self {
        let mut config = Config::default();
        config.consume_fuel(true).compilation_mode(CompilationMode::Eager);
        Self(config)
    }

    /// Compiles a module from the binary or the text format. The caller owns it.
    #[concurrent]
    pub fn compile(&self, source: &[u8]) -> Result<Handle<Module>> {
        // An engine never frees code, so each module has its own.
        let module = wasmi::Module::new(&Engine::new(&self.0), source);
        Ok(Handle::new(Module(module.map_err(|error| Error::Invalid(error.to_string()))?)))
    }
}

pub struct Module(pub wasmi::Module);

/// Compiled code, which any number of instances share.
#[erl_bridge::handle]
impl Module {
    /// Returns the names of the exports.
    pub fn exports(&self) -> Vec<&str> {
        self.0.exports().map(|export| export.name()).collect()
    }
}
