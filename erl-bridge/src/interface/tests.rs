#![allow(dead_code, reason = "the types are only described")]

use std::collections::HashMap;

use serde::Deserialize;

use super::{Interface, text};
use crate::term::{Binary, Keyword, Pid};

/// The type, and then each named type that it brought.
fn described<T: Deserialize<'static>>() -> Vec<String> {
    let mut interface = Interface::default();
    let shape = interface.shape::<T>();
    let named = interface.types.iter().map(|(name, shape)| format!("{name} = {shape}"));
    [shape.to_string()].into_iter().chain(named).collect()
}

#[test]
fn a_type_is_described_as_the_term_that_it_is_written_as() {
    assert_eq!(described::<Vec<Option<u8>>>(), ["{list,{option,{range,0,255}}}"]);
    assert_eq!(
        described::<HashMap<String, (Binary, f64)>>(),
        ["{map,string,{tuple,[binary,float]}}"]
    );
    assert_eq!(described::<Keyword<HashMap<String, u8>>>(), ["keyword"]);
    assert_eq!(
        described::<Result<(), String>>(),
        ["{union,[{literal,ok},{tuple,[{literal,error},string]}]}"]
    );
}

#[test]
fn a_struct_has_all_its_fields_under_the_names_that_serde_gives_them() {
    #[derive(Deserialize)]
    #[serde(rename = "Elixir.Shop.LineItem")]
    struct Item {
        #[serde(rename = "title")]
        name: String,
        #[serde(default)]
        count: u32,
        note: Option<String>,
        price: i64,
    }

    let fields = "[{title,required,string},{count,optional,non_neg_integer},\
                  {note,optional,{option,string}},{price,required,integer}]";
    let item = format!("line_item = {{struct,'Elixir.Shop.LineItem',{fields}}}");
    assert_eq!(described::<Item>(), ["{named,line_item}", &item]);
}

#[test]
fn a_recursive_enum_refers_to_itself_by_name() {
    #[derive(Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Tree {
        Fork(Box<Tree>, Box<Tree>),
        Leaf,
        Tagged { tag: bool },
    }

    let tree = "tree = {union,[{tuple,[{literal,fork},{named,tree},{named,tree}]},{literal,leaf},\
                {tuple,[{literal,tagged},{fields,[{tag,required,boolean}]}]}]}";
    assert_eq!(described::<Tree>(), ["{named,tree}", tree]);
}

#[test]
fn an_enum_of_one_of_is_the_union_of_what_its_variants_hold() {
    crate::one_of! {
        enum Value {
            Integer(i64),
            Text(String),
            Many(Vec<Value>),
        }
    }

    let value = "value = {union,[integer,string,{list,{named,value}}]}";
    assert_eq!(described::<Option<Value>>(), ["{option,{named,value}}", value]);
}

#[test]
fn a_recursion_with_no_name_is_cut_off() {
    #[derive(Deserialize)]
    #[serde(transparent)]
    struct Nest(Vec<Nest>);

    assert!(described::<Nest>()[0].contains("{list,any}"));
}

#[test]
fn two_instances_of_a_generic_type_get_two_names() {
    #[derive(Deserialize)]
    struct Page<T>(T);

    assert_eq!(
        described::<(Page<bool>, Page<char>)>(),
        ["{tuple,[{named,page},{named,page_2}]}", "page = boolean", "page_2 = char"]
    );
}

#[test]
fn a_field_that_refuses_every_sample_hides_no_other_field() {
    #[derive(Deserialize)]
    struct Peer {
        address: std::net::IpAddr,
        pid: Pid,
    }

    let peer = "peer = {fields,[{address,required,string},{pid,optional,pid}]}";
    assert_eq!(described::<Peer>(), ["{named,peer}", peer]);
}

#[test]
fn a_doc_keeps_the_indentation_of_its_code() {
    assert_eq!(text(&[" Adds.", "", "     add(1)"]), "Adds.\n\n    add(1)");
}
