//! The message ladder of an interrupted release.

use super::{GNB, Ladder, SMF, chart::svg, escape};

const WIDTH: f64 = 640.0;
const FIRST_LANE: f64 = 110.0;
const LAST_LANE: f64 = WIDTH - 36.0;
const HEAD: f64 = 26.0;
const ROW: f64 = 28.0;

impl Ladder {
    /// The gNB, any front, the victim, those that took over, and the SMF.
    pub fn lanes(&self) -> Vec<&str> {
        let ends = self.arrows.iter().flat_map(|arrow| [&arrow.from, &arrow.to]);
        let mut lanes: Vec<_> = ends.chain(self.victims.first()).map(String::as_str).collect();
        lanes.sort_unstable_by_key(|lane| (*lane != GNB, *lane != "front", *lane == SMF, !self.is_victim(lane), *lane));
        lanes.dedup();
        lanes
    }

    fn is_victim(&self, lane: &str) -> bool {
        self.victims.iter().any(|victim| victim == lane)
    }

    pub(super) fn draw(&self) -> String {
        let lanes = self.lanes();
        let spacing = ((LAST_LANE - FIRST_LANE) / (lanes.len().max(2) - 1) as f64).floor();
        let x = |name: &str| FIRST_LANE + lanes.iter().position(|lane| *lane == name).unwrap_or(0) as f64 * spacing;
        let y = |row: usize| HEAD + (row + 1) as f64 * ROW;
        let before = self.arrows.iter().take_while(|arrow| arrow.at_ms < 0.0).count();
        let (fault, height) = (y(before) - 6.0, y(self.arrows.len()) + 14.0);
        let time =
            |y: f64, text: &str| format!(r#"<text x="{}" y="{y}" class="side">{text}</text>"#, FIRST_LANE - 30.0);

        let mut content = format!(r#"<path d="M{} {fault}H{WIDTH}" class="strike"/>"#, FIRST_LANE - 24.0);
        content += &time(fault, "fault");
        for lane in &lanes {
            let (x, is_victim) = (x(lane), self.is_victim(lane));
            content += &format!(r#"<text x="{x}" y="16" class="head">{}</text>"#, escape(lane));
            content += &format!(r#"<path d="M{x} {HEAD}V{}" class="lane"/>"#, if is_victim { fault } else { height });
            if is_victim {
                content += &format!(r#"<path d="M{} {}l12 12m0 -12l-12 12" class="cross"/>"#, x - 6.0, fault - 6.0);
            }
        }
        for (index, arrow) in self.arrows.iter().enumerate() {
            let (from, to, y) = (x(&arrow.from), x(&arrow.to), y(index + usize::from(index >= before)));
            let back = if to > from { -7.0 } else { 7.0 };
            content += &time(y, &format!("{:+.1} ms", arrow.at_ms));
            content += &format!(r#"<path d="M{from} {y}H{to}m{back} -4L{to} {y}l{back} 4" class="arrow"/>"#);
            let (anchor, at) = if arrow.to == SMF { ("end", to - 10.0) } else { ("start", from.min(to) + 10.0) };
            let (y, message) = (y - 6.0, escape(&arrow.message));
            content += &format!(r#"<text x="{at}" y="{y}" text-anchor="{anchor}" class="message">{message}</text>"#);
        }
        svg(WIDTH, height, "Message ladder", &content)
    }
}
