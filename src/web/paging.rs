//! Cutting one page out of a list of any length, and the links to the other pages.

use maud::{Markup, html};

use super::frame::Frame;
use super::query::Query;
use super::sorting::{Order, Row};

const PAGE_ROWS: usize = 200;

/// Takes rows in any order, and holds few more than the page and those before it have.
pub struct Gatherer<T> {
    order: Order,
    page: usize,
    rows: Vec<T>,
    pub total: usize,
}

impl<T: Row> Gatherer<T> {
    pub fn new(query: &Query, order: Order) -> Gatherer<T> {
        Gatherer { order, page: query.page(), rows: Vec::new(), total: 0 }
    }

    pub fn add(&mut self, row: T) {
        self.total += 1;
        self.rows.push(row);
        if self.rows.len() / 2 >= self.page.saturating_mul(PAGE_ROWS) {
            self.keep_first();
        }
    }

    fn keep_first(&mut self) {
        self.rows.sort_by(|a, b| self.order.compare(a, b));
        self.rows.truncate(self.page.saturating_mul(PAGE_ROWS));
    }

    pub fn finish(mut self) -> Page<T> {
        self.keep_first();
        Page::of(self.page, self.total, self.rows)
    }
}

pub struct Page<T> {
    pub rows: Vec<T>,
    pub total: usize,
    number: usize,
}

impl<T> Page<T> {
    /// `rows` are in their order, from the first of the whole list on.
    pub fn of(number: usize, total: usize, rows: impl IntoIterator<Item = T>) -> Page<T> {
        let rows = rows.into_iter().skip((number - 1).saturating_mul(PAGE_ROWS)).take(PAGE_ROWS).collect();
        Page { rows, total, number }
    }

    pub fn sorted(query: &Query, order: Order, rows: impl IntoIterator<Item = T>) -> Page<T>
    where
        T: Row,
    {
        let mut gatherer = Gatherer::new(query, order);
        rows.into_iter().for_each(|row| gatherer.add(row));
        gatherer.finish()
    }

    /// The table between its pagers. `if_empty` is said only of a list that has no row on any page.
    pub fn show(&self, frame: &Frame, query: &Query, table: Markup, if_empty: &str) -> Markup {
        let last = self.total.div_ceil(PAGE_ROWS);
        let link = |number: usize| frame.link(&query.with("page", number.to_string()));
        let first_row = (self.number - 1).saturating_mul(PAGE_ROWS);
        let pager = html! {
            @if last > 1 {
                nav.pager aria-label="Pages" {
                    @if self.number > 1 { a.button rel="prev" href=(link(self.number - 1)) { "← Previous" } }
                    span { (first_row.saturating_add(1)) "–" (first_row.saturating_add(self.rows.len())) " of " (self.total) }
                    @if self.number < last { a.button rel="next" href=(link(self.number + 1)) { "Next →" } }
                }
            }
        };
        html! {
            @if self.total == 0 {
                p.lead { (if_empty) }
            } @else if self.rows.is_empty() {
                p.lead { "There is no page " (self.number) ". This list ends on " a href=(link(last)) { "page " (last) } "." }
            } @else {
                (pager) (table) (pager)
            }
        }
    }
}
