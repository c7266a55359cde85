//! Conversions to and from chrono's types.

use std::fmt::Debug;

use chrono::{Datelike, FixedOffset, NaiveDate, NaiveTime, TimeZone, Timelike, Utc};
use serde::ser::Error as _;

use super::{Date, DateTime, Fields, NaiveDateTime, Time};
use crate::term::{DecodeError, EncodeError};

fn not_in_chrono(value: impl Debug) -> DecodeError {
    DecodeError::new(format_args!("expected a date or time that chrono can hold, found {value:?}"))
}

impl From<NaiveDate> for Date {
    fn from(date: NaiveDate) -> Self {
        Self { year: date.year(), month: date.month() as u8, day: date.day() as u8 }
    }
}

/// Fails for a date that does not exist, or whose year chrono cannot hold.
///
/// ```
/// use erl_bridge::term::Date;
///
/// let date = Date { year: 2024, month: 2, day: 29 };
/// assert_eq!(Date::from(chrono::NaiveDate::try_from(date)?), date);
/// # anyhow::Ok(())
/// ```
impl TryFrom<Date> for NaiveDate {
    type Error = DecodeError;

    fn try_from(date: Date) -> Result<Self, DecodeError> {
        Self::from_ymd_opt(date.year, date.month.into(), date.day.into())
            .ok_or_else(|| not_in_chrono(date))
    }
}

/// Drops what is finer than a microsecond, and gives the precision 6. Fails for a leap second.
impl TryFrom<NaiveTime> for Time {
    type Error = EncodeError;

    fn try_from(time: NaiveTime) -> Result<Self, EncodeError> {
        let converted = Self {
            hour: time.hour() as u8,
            minute: time.minute() as u8,
            second: time.second() as u8,
            microsecond: time.nanosecond() / 1000,
            precision: 6,
        };
        if !converted.exists() {
            return Err(EncodeError::custom(format_args!(
                "Elixir has no leap second, as {time} is"
            )));
        }
        Ok(converted)
    }
}

/// Fails for a time that does not exist.
impl TryFrom<Time> for NaiveTime {
    type Error = DecodeError;

    fn try_from(time: Time) -> Result<Self, DecodeError> {
        let [hour, minute, second] = [time.hour, time.minute, time.second].map(u32::from);
        let converted = Self::from_hms_micro_opt(hour, minute, second, time.microsecond);
        converted.filter(|_| time.exists()).ok_or_else(|| not_in_chrono(time))
    }
}

/// Converts the time as [`Time`] does.
impl TryFrom<chrono::NaiveDateTime> for NaiveDateTime {
    type Error = EncodeError;

    fn try_from(naive: chrono::NaiveDateTime) -> Result<Self, EncodeError> {
        Ok(Self { date: naive.date().into(), time: naive.time().try_into()? })
    }
}

/// Fails if the date or the time does not convert.
impl TryFrom<NaiveDateTime> for chrono::NaiveDateTime {
    type Error = DecodeError;

    fn try_from(naive: NaiveDateTime) -> Result<Self, DecodeError> {
        Ok(Self::new(naive.date.try_into()?, naive.time.try_into()?))
    }
}

/// Gives the same instant in `Etc/UTC`, since chrono does not tell the name of a zone.
impl<Z: TimeZone> TryFrom<chrono::DateTime<Z>> for DateTime {
    type Error = EncodeError;

    fn try_from(instant: chrono::DateTime<Z>) -> Result<Self, EncodeError> {
        Ok(Self {
            local: instant.naive_utc().try_into()?,
            time_zone: "Etc/UTC".into(),
            zone_abbr: "UTC".into(),
            utc_offset: 0,
            std_offset: 0,
        })
    }
}

/// Adds the two offsets. Fails if that makes a day or more, or the local time does not convert.
impl TryFrom<DateTime> for chrono::DateTime<FixedOffset> {
    type Error = DecodeError;

    fn try_from(zoned: DateTime) -> Result<Self, DecodeError> {
        let local = zoned.local.try_into()?;
        let offset = FixedOffset::east_opt(zoned.utc_offset.saturating_add(zoned.std_offset));
        let instant = offset.and_then(|offset| offset.from_local_datetime(&local).single());
        instant.ok_or_else(|| not_in_chrono(zoned))
    }
}

/// Fails as the conversion to a fixed offset does.
impl TryFrom<DateTime> for chrono::DateTime<Utc> {
    type Error = DecodeError;

    fn try_from(zoned: DateTime) -> Result<Self, DecodeError> {
        Ok(chrono::DateTime::<FixedOffset>::try_from(zoned)?.to_utc())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summer_in_paris() -> DateTime {
        let date = Date { year: 2024, month: 7, day: 1 };
        let time = Time { hour: 1, minute: 30, second: 0, microsecond: 250_000, precision: 3 };
        DateTime {
            local: NaiveDateTime { date, time },
            time_zone: "Europe/Paris".into(),
            zone_abbr: "CEST".into(),
            utc_offset: 3600,
            std_offset: 3600,
        }
    }

    #[test]
    fn an_instant_keeps_both_of_its_offsets_and_comes_back_in_utc() {
        let expected: chrono::DateTime<FixedOffset> =
            "2024-07-01T01:30:00.25+02:00".parse().unwrap();
        let zoned = chrono::DateTime::<FixedOffset>::try_from(summer_in_paris()).unwrap();
        assert_eq!((zoned, zoned.offset()), (expected, expected.offset()));
        assert_eq!(chrono::DateTime::<Utc>::try_from(summer_in_paris()).unwrap(), expected);

        let back = DateTime::try_from(zoned).unwrap();
        assert_eq!(back.local.date, Date { year: 2024, month: 6, day: 30 });
        assert_eq!((back.local.time.hour, back.local.time.microsecond), (23, 250_000));
        assert_eq!((back.time_zone.as_str(), back.utc_offset), ("Etc/UTC", 0));
    }

    #[test]
    fn what_only_one_side_can_hold_is_refused() {
        let leap = NaiveTime::from_hms_milli_opt(23, 59, 59, 1500).unwrap();
        assert!(Time::try_from(leap).unwrap_err().to_string().contains("leap second"));
        assert!(NaiveDate::try_from(Date { year: 300_000, month: 1, day: 1 }).is_err());
        let far = DateTime { utc_offset: i32::MAX, ..summer_in_paris() };
        assert!(chrono::DateTime::<Utc>::try_from(far).is_err());
    }
}
