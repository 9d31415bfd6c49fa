//! Attempts over time, as stacked bars.

use gatebook_domain::{Seconds, Time, event::Outcome};
use maud::{Markup, html};

use crate::ui;

/// Each series' class and name, from the bottom up.
const SERIES: [(&str, &str); 4] =
    [("good", "Accepted"), ("warn", "Wrong"), ("info", "Challenged"), ("bad", "Refused")];
const BAR: usize = 10;
const HEIGHT: f64 = 100.0;

fn series_of(outcome: Outcome) -> usize {
    match outcome {
        Outcome::Accepted => 0,
        Outcome::WrongSecret
        | Outcome::UnknownIdentifier
        | Outcome::Disabled
        | Outcome::Abandoned => 1,
        Outcome::CaptchaRequired => 2,
        _ => 3,
    }
}

/// `link` gives the search for the attempts between two times.
pub(super) fn attempts(
    start: Time,
    step: Seconds,
    steps: &[Vec<(Outcome, i64)>],
    link: impl Fn(Time, Time) -> String,
) -> Markup {
    let add_up = |counts: &Vec<(Outcome, i64)>| {
        counts.iter().fold([0; 4], |mut sums, (outcome, count)| {
            sums[series_of(*outcome)] += count;
            sums
        })
    };
    let bars: Vec<_> = steps.iter().map(add_up).collect();
    let top = ceiling(bars.iter().map(|bar| bar.iter().sum()).max().unwrap_or(0));
    let time_of = |index: usize| start + step * index as Seconds;
    let label = |index| {
        time_of(index).utc().format(if step * steps.len() as Seconds > 86_400 {
            "%-d %b"
        } else {
            "%H:%M"
        })
    };
    let height = |count: i64| count as f64 * HEIGHT / top as f64;
    let totals = [0, 1, 2, 3].map(|series| bars.iter().map(|bar| bar[series]).sum::<i64>());
    html! {
        ul.legend { @for ((class, name), total) in SERIES.iter().zip(totals) { li.(class) { (name) " " b { (ui::number(total)) } } } }
        div.chart {
            div.scale aria-hidden="true" { span { (ui::number(top)) } span { (ui::number(top / 2)) } span { "0" } }
            svg viewBox=(format!("0 0 {} {HEIGHT}", bars.len() * BAR)) preserveAspectRatio="none" role="group" aria-label="Attempts by outcome over time" {
                @for y in [0.0, HEIGHT / 2.0, HEIGHT] { line x1="0" x2="100%" y1=(y) y2=(y) {} }
                @for (index, bar) in bars.iter().enumerate().filter(|(_, bar)| **bar != [0; 4]) {
                    @let counts: Vec<_> = SERIES.iter().zip(bar).filter(|it| *it.1 > 0).map(|((_, name), count)| format!("{name} {count}")).collect();
                    @let about = format!("{}: {}", time_of(index).utc().format("%-d %b %H:%M"), counts.join(", "));
                    a href=(link(time_of(index), time_of(index + 1))) aria-label=(about) {
                        title { (about) }
                        @for (series, (class, _)) in SERIES.iter().enumerate() {
                            rect.(class) x=(index * BAR + 1) width=(BAR - 2) y=(format!("{:.2}", HEIGHT - height(bar[..=series].iter().sum()))) height=(format!("{:.2}", height(bar[series]))) {}
                        }
                    }
                }
            }
            div.times aria-hidden="true" { @for quarter in 0..=4 { span { (label(bars.len() * quarter / 4)) } } }
            @if totals == [0; 4] { p.empty { "No attempts in this time." } }
        }
    }
}

/// A round number that is no less, and whose half is whole.
fn ceiling(most: i64) -> i64 {
    let round =
        (0..18).flat_map(|power| [2, 4, 6, 8, 10, 16].map(|digits| digits * 10_i64.pow(power)));
    round.into_iter().find(|top| *top >= most.max(4)).unwrap_or(most)
}
