//! The order of a table's rows, and the headings that change it.

use std::cmp::Ordering;

use maud::{Markup, html};

use super::frame::Frame;
use super::query::Query;

#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    Name,
    Size,
    Time,
    Cost,
}

impl Column {
    const ALL: [Column; 4] = [Column::Name, Column::Size, Column::Time, Column::Cost];

    fn word(self) -> &'static str {
        match self {
            Column::Name => "name",
            Column::Size => "size",
            Column::Time => "time",
            Column::Cost => "cost",
        }
    }
}

/// What a row is sorted by. Names also settle the ties of the others.
pub struct Keys<'a> {
    pub name: &'a [u8],
    pub size: u64,
    /// In any unit, as long as all rows have the same.
    pub time: i128,
    pub cost: u64,
}

pub trait Row {
    fn keys(&self) -> Keys<'_>;
}

/// Names start at A, and the other columns at their greatest, unless it is reversed.
#[derive(Clone, Copy)]
pub struct Order {
    column: Column,
    is_reversed: bool,
}

impl Order {
    pub fn of(query: &Query, usual: Column) -> Order {
        let asked = Column::ALL.into_iter().find(|column| column.word().as_bytes() == query.bytes("sort"));
        Order { column: asked.unwrap_or(usual), is_reversed: query.has("reverse") }
    }

    pub fn compare(self, a: &impl Row, b: &impl Row) -> Ordering {
        let (a, b) = (a.keys(), b.keys());
        let by_column = match self.column {
            Column::Name => Ordering::Equal,
            Column::Size => b.size.cmp(&a.size),
            Column::Time => b.time.cmp(&a.time),
            Column::Cost => b.cost.cmp(&a.cost),
        };
        let ordering = by_column.then_with(|| a.name.cmp(b.name));
        if self.is_reversed { ordering.reverse() } else { ordering }
    }
}

pub struct Headings<'a> {
    pub frame: &'a Frame,
    pub query: &'a Query,
    pub order: Order,
}

impl Headings<'_> {
    /// A click sorts by its column, or turns that order around.
    pub fn of(&self, column: Column, text: &str, class: &str) -> Markup {
        let is_chosen = self.order.column == column;
        let is_ascending = (column == Column::Name) != self.order.is_reversed;
        let direction = if is_ascending { "ascending" } else { "descending" };
        let reverse = if is_chosen && !self.order.is_reversed { "1" } else { "" };
        let target = self.query.with("page", "").with("sort", column.word()).with("reverse", reverse);
        html! {
            th class=(class) aria-sort=[is_chosen.then_some(direction)] { a href=(self.frame.link(&target)) { (text) } }
        }
    }
}
