//! The calendar of nights: a row for each history, and a cell for each day.

use maud::{Markup, html};

use super::Site;
use super::markup::host;
use crate::format::RawPath;
use crate::ops::sources_text;
use crate::ops::status::{HistoryStatus, Night, NightKind};

const MAX_ROWS: usize = 100;

/// How a kind of night is shown. The sign is for those who cannot tell the colours apart.
struct Look {
    class: &'static str,
    words: &'static str,
    sign: &'static str,
}

fn look_of(kind: NightKind) -> Look {
    let (class, words, sign) = match kind {
        NightKind::Good => ("good", "good", "✓"),
        NightKind::Partial => ("partial", "partial", "½"),
        NightKind::Unusual => ("unusual", "unusual", "!"),
        NightKind::Damaged => ("damaged", "damaged", "#"),
        NightKind::Missed => ("missed", "missed", "×"),
        NightKind::Unknown => ("unknown", "forgotten, unchanged or missed", "?"),
        NightKind::NotDue => ("not-due", "not due, or not yet", ""),
    };
    Look { class, words, sign }
}

impl Site<'_> {
    pub fn calendar(&self) -> Markup {
        let mut histories: Vec<&HistoryStatus> = self.health.status.histories.iter().collect();
        histories.sort_by_key(|history| history.last_good_time);
        let Some(first_row) = histories.first() else { return html! {} };
        let shown = &histories[..histories.len().min(MAX_ROWS)];
        let mut kinds: Vec<NightKind> =
            shown.iter().flat_map(|history| &history.nights).map(|night| night.kind).collect();
        kinds.sort_unstable();
        kinds.dedup();
        html! {
            div.calendar {
                p.axis { @for week in first_row.nights.chunks(7) { span { (week[0].date.strftime("%b %-d").to_string()) } } }
                @for history in shown {
                    p.name { (sources_text(&history.sources)) small { " on " (host(&history.host)) } }
                    div.nights { @for night in &history.nights { (self.night(night)) } }
                }
            }
            @if histories.len() > MAX_ROWS { p.lead { "and " (histories.len() - MAX_ROWS) " that were saved more recently" } }
            p.key {
                @for Look { class, words, sign } in kinds.into_iter().map(look_of) {
                    span { span class={ "night " (class) } aria-hidden="true" { (sign) } (words) }
                }
            }
        }
    }

    fn night(&self, night: &Night) -> Markup {
        let Look { class, words, sign } = look_of(night.kind);
        let title = format!("{}: {words}", night.date);
        html! {
            @match &night.snapshot {
                Some(id) => {
                    @let link = self.link_into("/browse", id, &RawPath::default());
                    a class={ "night " (class) } href=(link) title=(title) aria-label=(title) { (sign) }
                }
                None => span class={ "night " (class) } role="img" title=(title) aria-label=(title) { (sign) },
            }
        }
    }
}
