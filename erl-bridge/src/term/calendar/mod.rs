//! Elixir's dates and times, in the calendar `Calendar.ISO`.

#[cfg(feature = "chrono")]
mod chrono;

use serde::de::DeserializeOwned;
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::put::{self, Put, Text};
use super::{Atom, DecodeError, Term, de, raw};

const ISO: &str = "Elixir.Calendar.ISO";

/// Elixir's `Date`. It is also read from Erlang's `{Year, Month, Day}`.
///
/// A date or a time that does not exist is neither read nor written. With the feature `chrono`,
/// all four types of the calendar convert to and from chrono's with `try_from`.
///
/// ```
/// use erl_bridge::Term;
/// use erl_bridge::term::Date;
///
/// let date: Date = Term::encode((2024, 2, 29))?.decode()?;
/// assert_eq!(date, Date { year: 2024, month: 2, day: 29 });
/// assert!(Term::encode(Date { year: 2023, ..date }).is_err());
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date {
    /// The year before 1 is 0.
    pub year: i32,
    /// From 1 to 12.
    pub month: u8,
    /// From 1 to the length of the month.
    pub day: u8,
}

/// Elixir's `Time`. It is also read from Erlang's `{Hour, Minute, Second}`.
///
/// ```
/// use erl_bridge::term::{Term, Time};
///
/// let noon: Time = Term::encode((12, 0, 0))?.decode()?;
/// assert_eq!(noon, Time { hour: 12, minute: 0, second: 0, microsecond: 0, precision: 0 });
/// # anyhow::Ok(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Time {
    /// From 0 to 23.
    pub hour: u8,
    /// From 0 to 59.
    pub minute: u8,
    /// From 0 to 59. Elixir has no leap second.
    pub second: u8,
    /// From 0 to 999,999.
    pub microsecond: u32,
    /// How many digits of the fraction count, from 0 to 6. As in Elixir, `==` compares it too.
    pub precision: u8,
}

/// Elixir's `NaiveDateTime`. It is also read from Erlang's `{Date, Time}`.
///
/// ```
/// use erl_bridge::term::{NaiveDateTime, Term};
///
/// let naive: NaiveDateTime = Term::encode(((2024, 7, 1), (12, 30, 0)))?.decode()?;
/// assert_eq!((naive.date.month, naive.time.minute), (7, 30));
/// # anyhow::Ok(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct NaiveDateTime {
    /// The day.
    pub date: Date,
    /// The time of that day.
    pub time: Time,
}

/// Elixir's `DateTime`: what the clocks of a time zone show, and how far that is from UTC.
///
/// ```
/// use erl_bridge::term::{DateTime, Term};
///
/// let summer = DateTime {
///     local: Term::encode(((2024, 7, 1), (12, 30, 0)))?.decode()?,
///     time_zone: "Europe/Paris".into(),
///     zone_abbr: "CEST".into(),
///     utc_offset: 3600,
///     std_offset: 3600,
/// };
/// assert_eq!(Term::encode(&summer)?.get("__struct__"), Some("Elixir.DateTime".into()));
/// # anyhow::Ok(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct DateTime {
    /// The date and time in the zone.
    pub local: NaiveDateTime,
    /// Such as `Etc/UTC` or `Europe/Paris`.
    pub time_zone: String,
    /// Such as `UTC` or `CEST`.
    pub zone_abbr: String,
    /// How many seconds the zone's standard time is ahead of UTC.
    pub utc_offset: i32,
    /// How many more seconds summer time adds.
    pub std_offset: i32,
}

type Read<T> = Result<T, DecodeError>;

/// One of the structs, or the fields that it adds to a larger one.
trait Fields: Sized {
    const MODULE: &'static str;

    fn from_map(map: &Term) -> Read<Self>;
    /// Reads the form of Erlang's `calendar`.
    fn from_tuple(tuple: &Term) -> Option<Self>;
    fn add_to(&self, fields: &mut Vec<(&'static str, Term)>);
    fn exists(&self) -> bool;
}

fn field<T: DeserializeOwned>(map: &Term, key: &'static str) -> Read<T> {
    let value = map.get(key).ok_or_else(|| serde::de::Error::missing_field(key));
    value.and_then(|value| de::read(&value).map_err(|error| error.within(format_args!(".{key}"))))
}

fn small(value: u8) -> Term {
    put::build(u32::from(value))
}

impl Fields for Date {
    const MODULE: &'static str = "Elixir.Date";

    fn from_map(map: &Term) -> Read<Self> {
        Ok(Self { year: field(map, "year")?, month: field(map, "month")?, day: field(map, "day")? })
    }

    fn from_tuple(tuple: &Term) -> Option<Self> {
        let [year, month, day] = tuple.tuple()?;
        Some(Self {
            year: year.decode().ok()?,
            month: month.decode().ok()?,
            day: day.decode().ok()?,
        })
    }

    fn add_to(&self, fields: &mut Vec<(&'static str, Term)>) {
        fields.push(("year", put::build(self.year)));
        fields.extend([("month", small(self.month)), ("day", small(self.day))]);
    }

    fn exists(&self) -> bool {
        let is_leap = self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0);
        let days = match self.month {
            2 => 28 + u8::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            1..=12 => 31,
            _ => 0,
        };
        (1..=days).contains(&self.day)
    }
}

impl Fields for Time {
    const MODULE: &'static str = "Elixir.Time";

    fn from_map(map: &Term) -> Read<Self> {
        let (microsecond, precision) = field(map, "microsecond")?;
        Ok(Self {
            hour: field(map, "hour")?,
            minute: field(map, "minute")?,
            second: field(map, "second")?,
            microsecond,
            precision,
        })
    }

    fn from_tuple(tuple: &Term) -> Option<Self> {
        let [hour, minute, second] = tuple.tuple()?.map(|part| part.decode().ok());
        Some(Self { hour: hour?, minute: minute?, second: second?, microsecond: 0, precision: 0 })
    }

    fn add_to(&self, fields: &mut Vec<(&'static str, Term)>) {
        fields.extend([
            ("hour", small(self.hour)),
            ("minute", small(self.minute)),
            ("second", small(self.second)),
            ("microsecond", put::build((self.microsecond, small(self.precision)))),
        ]);
    }

    fn exists(&self) -> bool {
        let fraction_exists = self.microsecond < 1_000_000 && self.precision <= 6;
        self.hour < 24 && self.minute < 60 && self.second < 60 && fraction_exists
    }
}

impl Fields for NaiveDateTime {
    const MODULE: &'static str = "Elixir.NaiveDateTime";

    fn from_map(map: &Term) -> Read<Self> {
        Ok(Self { date: Date::from_map(map)?, time: Time::from_map(map)? })
    }

    fn from_tuple(tuple: &Term) -> Option<Self> {
        let [date, time] = tuple.tuple()?;
        Some(Self { date: Date::from_tuple(&date)?, time: Time::from_tuple(&time)? })
    }

    fn add_to(&self, fields: &mut Vec<(&'static str, Term)>) {
        self.date.add_to(fields);
        self.time.add_to(fields);
    }

    fn exists(&self) -> bool {
        self.date.exists() && self.time.exists()
    }
}

impl Fields for DateTime {
    const MODULE: &'static str = "Elixir.DateTime";

    fn from_map(map: &Term) -> Read<Self> {
        Ok(Self {
            local: NaiveDateTime::from_map(map)?,
            time_zone: field(map, "time_zone")?,
            zone_abbr: field(map, "zone_abbr")?,
            utc_offset: field(map, "utc_offset")?,
            std_offset: field(map, "std_offset")?,
        })
    }

    /// Erlang's tuples do not say which zone they are in.
    fn from_tuple(_: &Term) -> Option<Self> {
        None
    }

    fn add_to(&self, fields: &mut Vec<(&'static str, Term)>) {
        self.local.add_to(fields);
        fields.extend([
            ("time_zone", put::build(Text(&self.time_zone))),
            ("zone_abbr", put::build(Text(&self.zone_abbr))),
            ("utc_offset", put::build(self.utc_offset)),
            ("std_offset", put::build(self.std_offset)),
        ]);
    }

    fn exists(&self) -> bool {
        self.local.exists()
    }
}

fn read<T: Fields>(term: &Term) -> Read<T> {
    let name = &T::MODULE["Elixir.".len()..];
    let value = if term.get("__struct__").is_some_and(|module| module.is_atom(T::MODULE)) {
        let calendar: Atom = field(term, "calendar")?;
        if calendar != ISO {
            return Err(DecodeError::expected("Calendar.ISO", &calendar.into()).within(".calendar"));
        }
        T::from_map(term)?
    } else {
        T::from_tuple(term)
            .ok_or_else(|| DecodeError::expected(format_args!("%{name}{{}}"), term))?
    };
    if !value.exists() {
        return Err(DecodeError::expected(format_args!("a {name} that exists"), term));
    }
    Ok(value)
}

fn write<T: Fields>(value: &T) -> Term {
    let mut fields = vec![("__struct__", T::MODULE.into()), ("calendar", ISO.into())];
    value.add_to(&mut fields);
    let fields: Vec<_> = fields.iter().map(|(key, value)| (*key, value as &dyn Put)).collect();
    put::build(put::Map(&fields))
}

macro_rules! serde_as_struct {
    ($($name:ident),*) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if !self.exists() {
                    return Err(S::Error::custom(format_args!("{self:?} does not exist")));
                }
                write(self).serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                raw::read_with(deserializer, concat!("a ", stringify!($name)), |term, _| read(term))
            }
        }
    )*};
}
serde_as_struct!(Date, Time, NaiveDateTime, DateTime);
