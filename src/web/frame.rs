//! What surrounds every page. It needs nothing from the repository, so that it can frame the news that that is gone.

use maud::{DOCTYPE, Markup, html};

use super::query::Query;

pub struct Frame {
    /// It travels in every link. A cookie would also reach other users' servers on this host.
    pub token: String,
    pub location: String,
    pub is_encrypted: bool,
    /// How commands start: `cdcbak`, with the flags that lead to this repository.
    pub program: String,
}

impl Frame {
    pub fn link(&self, query: &Query) -> String {
        query.with("token", &self.token).url()
    }

    pub fn page(&self, title: &str, query: &Query, content: Markup) -> Markup {
        html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="color-scheme" content="light dark";
                    title { (title) " · cdcbak" }
                    link rel="stylesheet" href=(self.link(&Query::to("/style.css")));
                }
                body {
                    a.skip href="#content" { "Skip to the content" }
                    header {
                        a.brand href=(self.link(&Query::to("/"))) { "cdcbak" }
                        span.location title=(self.location) {
                            (self.location)
                            @if self.is_encrypted { " " span.tag { "encrypted" } }
                        }
                        form role="search" action="/search" {
                            input type="search" name="q" value=(query.text("q"))
                                placeholder="Find a file by name" aria-label="Find a file by name" required;
                            input type="hidden" name="token" value=(self.token);
                            button { "Search" }
                        }
                    }
                    main #content { (content) }
                }
            }
        }
    }
}
