use erl_bridge::one_of;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(rename = "Elixir.Manual.Item")]
pub struct Item {
    name: String,
    price: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Nothing,
    Several(u32, Item),
    Basket { items: Vec<Item> },
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "__struct__")]
pub enum Payment {
    #[serde(rename = "Elixir.Manual.Cash")]
    Cash { amount: u32 },
    #[serde(rename = "Elixir.Manual.Voucher")]
    Voucher { code: String },
}

one_of! {
    pub enum Priced {
        Item(Item),
        Order(Order),
    }
}

pub struct Orders;

#[erl_bridge::functions]
impl Orders {
    pub fn price(priced: Priced) -> u64 {
        let price = |item: &Item| u64::from(item.price);
        match priced {
            Priced::Item(item) => price(&item),
            Priced::Order(Order::Nothing) => 0,
            Priced::Order(Order::Several(count, item)) => u64::from(count) * price(&item),
            Priced::Order(Order::Basket { items }) => items.iter().map(price).sum(),
        }
    }

    pub fn receipt(payment: Payment) -> String {
        match payment {
            Payment::Cash { amount } => format!("{amount} in cash"),
            Payment::Voucher { code } => format!("voucher {code}"),
        }
    }
}
