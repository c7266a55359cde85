//! WebAssembly's numbers as terms. A function's signature says how wide each is.

use wasmi::{Val, ValType};

erl_bridge::one_of! {
    #[derive(Debug, Clone, Copy)]
    pub enum Number {
        Integer(i64),
        Float(f64),
    }
}

pub fn to_guest(numbers: &[Number], types: &[ValType]) -> Result<Vec<Val>, String> {
    let convert = |(number, wanted): (&Number, &ValType)| match (*number, wanted) {
        (Number::Integer(integer), ValType::I32) => integer.try_into().ok().map(Val::I32),
        (Number::Integer(integer), ValType::I64) => Some(Val::I64(integer)),
        (Number::Float(float), ValType::F32) => Some(Val::from(float as f32)),
        (Number::Float(float), ValType::F64) => Some(Val::from(float)),
        _ => None,
    };
    let values = numbers.iter().zip(types).map(convert).collect::<Option<_>>();
    let values = values.filter(|_| numbers.len() == types.len());
    values.ok_or_else(|| format!("expected {types:?}, found {numbers:?}"))
}

pub fn from_guest(values: &[Val]) -> Result<Vec<Number>, String> {
    let convert = |value: &Val| match *value {
        Val::I32(integer) => Ok(Number::Integer(integer.into())),
        Val::I64(integer) => Ok(Number::Integer(integer)),
        Val::F32(float) if float.to_float().is_finite() => {
            Ok(Number::Float(float.to_float().into()))
        }
        Val::F64(float) if float.to_float().is_finite() => Ok(Number::Float(float.to_float())),
        _ => Err(format!("the BEAM has no number for {value:?}")),
    };
    values.iter().map(convert).collect()
}
